"""The words, tables, plots and sounds of this pipeline's report."""

import functools
from typing import Any

import numpy as np

from timbre_jax.engine import held_out
from timbre_jax.engine.plan import Evaluation
from timbre_jax.metrics import correlations, disentanglement
from timbre_jax.report import page, plots

from ..data.ratings import Ratings
from ..signal.spectrograms import SAMPLE_RATE
from ..trained import TrainedPerceptualVAE

_EDITS = {"edits": "Edits", "latent_edits": "Edits by the decoder (method latent)"}
_LIMITS = {
    "by_word": "Only the words in loss.inharmonic_words add partials. Other edits are gains.",
    "gain": "With method gain, an edit is a gain over time and frequency, and adds no partials.",
    "latent": "With method latent, added partials lie at fixed distances from the sound's own.",
}
_DECODED = "An edit is the decoder's own output, which is blurred even when nothing is shifted."
_EDIT_COLUMNS = {
    "right_way": "Judge moved the right way",
    "moved": "By",
    "change_db": "Change (dB)",
    "tilt_right_way": "A tilt of that size: right way",
    "tilt_moved": "By",
    "between_partials_db": "Energy between a tone's partials (dB)",
}


def describe(
    results: dict[str, Any],
    model: TrainedPerceptualVAE,
    spaces: dict[str, np.ndarray],
    ratings: Ratings,
    examples: dict[str, np.ndarray],
    shown: list[str],
    offset: float,
) -> Evaluation:
    ordering, rebuilt = results["ordering"], results["reconstruction"]
    orders = [
        {"Word": word} | {name: page.percent(o["by_word"][word]) for name, o in ordering.items()}
        for word in ratings.words
    ]
    latent_rows = [
        (side.replace("_", " "), name, *(scores[key] for key in disentanglement.NAMES))
        for side, both in results["latent_space"].items()
        for name, scores in both.items()
    ]
    latent_space: list[page.Block] = [
        page.Table(["Ratings", "VAE", *disentanglement.NAMES], latent_rows),
        _correlations(spaces, ratings, len(model.words)),
        _interpretability(results["latent_space"]["labelled"]),
    ]
    errors = page.Table(
        ["VAE", "RMSE (dB)", "Auditory similarity (our uncalibrated PEMO-Q)"],
        [(name, *scores.values()) for name, scores in rebuilt.items()],
    )
    clips = [row for example in examples.items() for row in _clips(model, *example, shown, offset)]
    sections = [
        page.Section("Clear differences ordered as rated", [page.table(orders)]),
        *(page.Section(_EDITS[k], _edit_tables(results[k])) for k in _EDITS if k in results),
        page.Section("Latent space", latent_space),
        page.Section("Reconstruction", [errors]),
        page.Section("Listen", clips),
    ]
    limits = [
        _LIMITS.get(model.config.edit.method, _DECODED),
        *[_LIMITS["latent"]] * ("latent_edits" in results),
        "Edits are scored by a regression on descriptors, which stands in for listeners.",
        *["Its words are model-labelled, from descriptors."] * results["data"]["generated"],
    ]
    return Evaluation(results, sections, _summary(results), limits)


def _edit_tables(edits: dict[str, Any]) -> list[page.Block]:
    rows = [
        (word, *(page.percent(edit[k]) if "right_way" in k else edit[k] for k in _EDIT_COLUMNS))
        for word, edit in edits.items()
    ]
    likeness = [(word, *edit["likeness"].values()) for word, edit in edits.items()]
    return [
        "More of each word against less, as scored by the judge.",
        page.Table(["Word", *_EDIT_COLUMNS.values()], rows),
        "The cosine between two words' changes to the mel spectrogram; 1 is the same change.",
        page.Table(["", *edits], likeness),
    ]


def _correlations(spaces: dict[str, np.ndarray], ratings: Ratings, words: int) -> page.Plot:
    """Figure 5."""
    columns = {f"{name} VAE": values for name, values in spaces.items()}
    columns |= {"its first dimensions, the words'": spaces["regularized"][:, :words]}
    columns["ratings"] = np.nan_to_num(ratings.values)
    with plots.panels(len(columns), 2, (5, 4.4)) as figure:
        for axes, (title, values) in zip(figure.axes, columns.items(), strict=True):
            matrix = correlations.spearman_matrix(values, values)
            picture = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
            axes.set_title(title)
        axes.set_yticks(range(len(ratings.words)), ratings.words, fontsize="x-small")
        axes.figure.colorbar(picture, ax=figure.axes, shrink=0.5, label="Spearman")
    return page.Plot("Correlations between dimensions", figure.png)


def _interpretability(scores: dict[str, Any]) -> page.Plot:
    """Figure 6."""
    with plots.panels(1, size=(10, 3.4)) as figure:
        (axes,), width = figure.axes, 0.8 / len(scores)
        for place, (name, own) in enumerate(scores.items()):
            words, values = zip(*own["interpretability_by_word"].items(), strict=True)
            axes.bar(np.arange(len(words)) + place * width, values, width, label=f"{name} VAE")
        axes.set_xticks(np.arange(len(words)) + 0.4 - width / 2, words, rotation=45, ha="right")
        axes.set(ylabel="interpretability")
        axes.legend(frameon=False)
    return page.Plot("Interpretability of each word", figure.png)


def _clips(
    model: TrainedPerceptualVAE, name: str, audio: np.ndarray, words: list[str], offset: float
) -> list[page.Clips]:
    rows = []
    methods = [model.config.edit.method, *["latent"] * model.has_learned_edits]
    for method in dict.fromkeys(methods):
        shift = functools.partial(model.shift_unchecked, audio, SAMPLE_RATE, method=method)
        for sign, label in ((1, "more"), (-1, "less")):
            played = np.stack([audio, *(shift({word: sign * offset}) for word in words)])
            labels = ["Input", *(f"{label} {word}" for word in words)]
            rows.append(page.clips(f"{name}, by method {method}", labels, played, SAMPLE_RATE))
    return rows


def _summary(results: dict[str, Any]) -> list[str]:
    left_out = "listeners" if results["compared"] else "sounds"
    labels = "model-labelled scores" if results["data"]["generated"] else "ratings"
    orders = "; ".join(f"{name} {o['overall']:.1%}" for name, o in results["ordering"].items())
    space = results["latent_space"]["labelled"]["regularized"]
    lines = [
        held_out.describe_data(results["data"], "sounds"),
        f"Clear differences in the {labels} ordered right, leaving {left_out} out: {orders}.",
        f"The VAE on labelled sounds: Spearman {space['spearman']:.2f}, interpretability "
        f"{space['interpretability']:.2f}, MIG {space['mig']:.2f}, SAP {space['sap']:.2f}.",
        f"Reconstruction: {results['rmse_db']:.1f} dB RMSE.",
    ]
    for key in [key for key in _EDITS if key in results]:
        listed = ", ".join(f"{word} {edit['right_way']:.0%}" for word, edit in results[key].items())
        own = "held-out" if results["judge_has_own_ratings"] else "the same"
        lines.append(
            f"{_EDITS[key]}: a judge fitted to {own} ratings moves the right way: {listed}."
        )
    return lines
