"""What each listener is asked, in what order, and how an answer becomes rows of a table.

A trial has a `question`, the `stimuli` that it plays, and `facts` that stay on the server.
"""

import collections
from typing import Any

import numpy as np

from timbre_jax.errors import InputError

Trial = dict[str, Any]
Settings = dict[str, Any]
Facts = list[dict[str, Any]]  # Of each stimulus.
MAX_EXPRESSIONS, MAX_LETTERS = 5, 80


def for_listener(settings: Settings, facts: Facts, number: int) -> list[Trial]:
    """The trials of the listener who came `number`-th. They depend on that and the seed alone."""
    rng = np.random.default_rng([settings["seed"], number + 1])
    plan = {"words": _words, "ratings": _ratings, "ab": _ab, "morphs": _morphs}[settings["kind"]]
    return plan(settings, facts, number, rng)


def _trial(question: dict[str, Any], stimuli: list[int], facts: dict[str, Any]) -> Trial:
    return {"question": question, "stimuli": list(map(int, stimuli)), "facts": facts}


def _in_turn(choices: int, count: int, first: int, seed: int) -> np.ndarray:
    """Goes through shuffled rounds of the choices, so that all get about as many answers."""
    taken: dict[int, None] = {}
    while len(taken) < min(count, choices):
        round_number, place = divmod(first, choices)
        taken[np.random.default_rng([seed, 0, round_number]).permutation(choices)[place]] = None
        first += 1
    return np.array(list(taken), int)


def _words(settings: Settings, facts: Facts, number: int, rng: np.random.Generator) -> list[Trial]:
    """Half of a listener's sounds are shared with the one before (Roche et al., 3.1.1)."""
    count = min(settings["per_listener"], len(facts))
    chosen = (number * max(count // 2, 1) + np.arange(count)) % len(facts)
    return [_trial({"type": "words"}, [row], facts[row]) for row in rng.permutation(chosen)]


def _ratings(
    settings: Settings, facts: Facts, number: int, rng: np.random.Generator
) -> list[Trial]:
    """The training sounds come first, unannounced, and some come again (3.2.1)."""
    training, count = settings["training"], settings["per_listener"]
    main = training + _in_turn(len(facts) - training, count, number * count, settings["seed"])
    again = rng.permutation(training)[: settings["repeated"]]
    order = [*rng.permutation(training), *rng.permutation([*main, *again])]
    question = {"type": "ratings", "words": settings["words"]}
    return [
        _trial(question, [row], facts[row] | {"training": int(place < training)})
        for place, row in enumerate(order)
    ]


def _ab(settings: Settings, facts: Facts, number: int, rng: np.random.Generator) -> list[Trial]:
    """Stimuli come in pairs: the reference, and then the accentuated one (4.5.2)."""
    trials = []
    for row in 2 * rng.permutation(len(facts) // 2):
        side = int(rng.integers(2))
        question = {"type": "ab", "word": facts[row]["word"]}
        trials.append(_trial(question, [row + 1 - side, row + side], facts[row] | {"side": side}))
    return trials


def _morphs(settings: Settings, facts: Facts, number: int, rng: np.random.Generator) -> list[Trial]:
    """Every method of a pair is rated; others, if there are enough, are compared (VII-A)."""
    pairs: dict[str, dict[str, int]] = collections.defaultdict(dict)
    for row, fact in enumerate(facts):
        pairs[fact["pair"]][fact["method"]] = row
    count = settings["rated"] + settings["compared"]
    turn = _in_turn(len(pairs), count, number * count, settings["seed"])
    chosen = [list(pairs.values())[row] for row in turn]
    rated = [row for methods in chosen[: settings["rated"]] for row in methods.values()]
    shuffled = rng.permutation(rated).astype(int)
    trials = [_trial({"type": "morph"}, [row], facts[row]) for row in shuffled]
    compared = [
        (methods[settings["reference"]], row)
        for methods in chosen[::-1][: settings["compared"]]
        for method, row in methods.items()
        if method != settings["reference"]
    ]
    for reference, row in rng.permutation(compared).reshape(-1, 2):
        side, known = int(rng.integers(2)), {key: facts[row][key] for key in ("pair", "method")}
        order = [reference, row] if side else [row, reference]
        trials.append(_trial({"type": "comparison"}, order, known | {"side": side}))
    return trials


def check_answer(question: dict[str, Any], answer: object) -> None:
    """An answer is a list: of expressions, of ratings, or of one choice."""
    kind = question["type"]
    items = answer if isinstance(answer, list) else []
    if kind == "words":
        if not (1 <= len(items) <= MAX_EXPRESSIONS and all(map(_is_expression, items))):
            raise InputError(f"Give one to five descriptions, of up to {MAX_LETTERS} letters each.")
    elif kind == "ratings":
        are_ratings = all(type(value) in (int, float) and abs(value) <= 1 for value in items)
        if len(items) != len(question["words"]) or not are_ratings:
            raise InputError("Give a rating from -1 to 1 for each word.")
    else:
        count = 2 if kind == "morph" else 1
        allowed = range(2) if kind == "ab" else range(1, 6)
        if len(items) != count or not all(type(v) is int and v in allowed for v in items):
            raise InputError("Choose an answer to each question.")


def _is_expression(text: object) -> bool:
    return isinstance(text, str) and 0 < len(text.strip()) <= MAX_LETTERS and text.isprintable()


def as_rows(trial: Trial, answer: list[Any]) -> list[dict[str, Any]]:
    """Says an answer in terms of conditions rather than of sides."""
    question, facts = trial["question"], dict(trial["facts"])
    side = facts.pop("side", None)  # Where the accentuated sound, or the method, was: 1 is B.
    if question["type"] == "words":
        return [facts | {"expression": expression.strip()} for expression in answer]
    if question["type"] == "ab":
        return [facts | {"correct": int(answer[0] == side)}]
    if question["type"] == "comparison":  # The page's 5 is "B is definitely better".
        return [facts | {"preference": answer[0] if side else 6 - answer[0]}]
    return [facts | dict(zip(question.get("words", ("smooth", "natural")), answer, strict=True))]
