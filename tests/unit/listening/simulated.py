"""Simulated listeners, whose true effects are known. Each function returns a table's rows."""

import numpy as np
import scipy.special

SYNONYMS = [
    ("metallic", "clangy", "tinny"),
    ("warm", "soft", "round"),
    ("airy", "breathy", "windy"),
]


def words(rng, is_random=False):
    rows = []
    for listener in range(40):
        for sound in rng.choice(18, 12, replace=False):
            group = SYNONYMS[rng.integers(3) if is_random else sound % 3]
            rows += [
                (listener, f"{sound}.wav", word) for word in rng.choice(group, 2, replace=False)
            ]
    return [("listener", "sound", "expression"), *rows]


def ratings(rng, is_random=False):
    """Listeners 0 to 19 hear `truth`, 20 to 29 mean something else, and the rest guess."""
    truth, other = rng.uniform(-0.8, 0.8, (2, 30))
    rows = []
    for listener in range(36):
        for sound in [*range(30), *range(10)]:
            heard = (truth if listener < 20 else other)[sound] + rng.normal(0, 0.12)
            rows.append(
                (
                    f"L{listener:02d}",
                    f"{sound:02d}.wav",
                    rng.uniform(-1, 1) if is_random or listener >= 30 else heard,
                )
            )
    return [("listener", "sound", "metallic"), *rows], truth


def choices(rng, effect, origin_effect=0.0):
    listeners, pairs = rng.normal(0, 0.7, 30), rng.normal(0, 0.7, 12)
    rows = [
        (
            i,
            j,
            "metallic",
            ("train", "test")[j % 2],
            int(rng.random() < scipy.special.expit(effect + a + b + origin_effect * (j % 2))),
        )
        for i, a in enumerate(listeners)
        for j, b in enumerate(pairs)
    ]
    return [("listener", "pair", "word", "origin", "correct"), *rows]


def morphs(rng, gain):
    def scale(value):
        return int(np.clip(round(3 + value + rng.normal(0, 0.5)), 1, 5))

    rows = []
    for listener in range(25):
        for pair in range(5):
            for method, bonus in (("linear", 0), ("refined", gain)):
                quality = bonus + rng.normal(0, 0.9)
                rows.append(
                    (
                        listener,
                        pair,
                        method,
                        scale(quality),
                        scale(quality),
                        "",
                        -quality,
                        rng.normal(),
                    )
                )
            rows.append((listener, pair + 5, "refined", "", "", scale(gain + rng.normal()), "", ""))
    return [
        ("listener", "pair", "method", "smooth", "natural", "preference", "error", "unrelated"),
        *rows,
    ]
