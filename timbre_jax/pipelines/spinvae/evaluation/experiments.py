"""The tables, figures and claims of Le Vaillant and Dutoit (2024), for `reproduce`."""

import math

from timbre_jax.engine.reproduce.experiments import (
    NEEDS_LISTENERS,
    Cell,
    Claim,
    Exhibit,
    Row,
    Run,
    Study,
    published_only,
)

_NONLINEARITY = "morphs.latent.features.nonlinearity_by_pair"
_RATIOS = (
    "Errors are ratios to linear interpolation's, so lower is better. The paper gives gains over "
    "the Sound Morphing Toolbox; we convert them by its own row for linear interpolation."
)
_OTHERS = "it is another group's system"

_ONLY_LATENT_MORPHS = {"evaluation.refined_pairs": 0, "evaluation.baseline_pairs": 0}
_QUICK = {
    "data.generated": 300,
    "train.steps": 20,
    "evaluation.pairs": 8,
    "evaluation.steered_presets": 1,
    "evaluation.examples": 0,
}
# Of the rows after Table II's first four, at the default size.
_SHORT = {"train.steps": 6000, "seed": 0, "evaluation.steered_presets": 0, "evaluation.examples": 0}
_MINUTES = {"quick": 1.0, "default": 45.0, "paper": None}


def _ratio(gain_percent: float, of_linear: float = -34.0) -> float:
    return round((100 - gain_percent) / (100 - of_linear), 3)


def _ratios(linearity: float, smoothness: float) -> tuple[float, float]:
    return _ratio(linearity), _ratio(smoothness, -285)


def study(size: str, data_path: str) -> Study:
    short = _SHORT if size == "default" else {}
    design = "The runs train the paper's network"
    design += "." if size == "paper" else " and objective, narrowed as spinvae:paper_small."
    if short:
        steps = short["train.steps"]
        design += f" Fig. 6, Table III and the short rows have one seed and {steps:,} steps."
    exhibits = [
        _table1(),
        _table2(short),
        _figure6(short),
        _table3(size, short),
        *_listening_tests(),
    ]
    paper = "Le Vaillant and Dutoit 2024: SPINVAE-2"
    config = "spinvae:paper" if size == "paper" else "spinvae:paper_small"
    changes = _ONLY_LATENT_MORPHS | (_QUICK if size == "quick" else {})
    return Study(paper, config, changes, design, _MINUTES[size], exhibits)


def _table1() -> Exhibit:
    others = [
        ("Spectral NMF", -27.5, -52.2, 18.5, -2.42, 1.23, 2.03),
        ("STRAIGHT", 7.9, 2.2, 15.3, -2.02, 13.3, 1.11),
        ("Sound Morphing Toolbox", 0, 0, 10.2, -1.21, 155.5, 0.194),
        ("LTS", -1.2, -36.4, 15.8, -2.60, 0.403, 1.78),
        ("Differentiable HpN", 2.7, 5.6, 10.0, -2.84, 3.92, 0.072),
        ("Differentiable HpN with the timbre loss", 4.1, 10.7, 10.2, -2.86, 3.92, 0.072),
        ("SPINVAE-1", -13.1, -217, 7.1, -1.66, 0.018, 0.063),
    ]
    rows = [published_only(name, [*_ratios(a, b), *rest], _OTHERS) for name, a, b, *rest in others]
    linear = [
        Cell(f"morphs.linear.features.non{x}_by_pair", 1) for x in ("linearity", "smoothness")
    ]
    metrics = _NONLINEARITY, _NONLINEARITY.replace("linearity", "smoothness")
    ours = list(map(Cell, metrics, _ratios(-2.2, -213)))
    for name, cells, rest in (
        ("Linear interpolation", linear, (0, 0, 0, 0.012)),
        ("SPINVAE-2", [*ours, Cell("mfcc_distance", 4.1)], (-1.19, 0.018, 0.063)),
    ):
        rows.append(Row(name, [*cells, *(Cell(published=value) for value in rest)]))
    return Exhibit(
        "table1",
        "Table I: morphing methods",
        ["Non-linearity", "Non-smoothness", "MFCCD", "PEMO-Q", "Analysis (s)", "Synthesis (s)"],
        rows,
        [
            Claim("SPINVAE-2 is more linear than linear interpolation", [(linear[0], ours[0])]),
            Claim("It is smoother than linear interpolation", [(linear[1], ours[1])]),
            Claim("It is as linear as the Sound Morphing Toolbox", untested_because=_OTHERS),
        ],
        f"{_RATIOS} The paper does not define its MFCC distance, so ours has another scale. "
        "PEMO-Q is closed. benchmarks/morph_speed.py measures our times.",
    )


def _table2(short: Run) -> Exhibit:
    no_timbre, no_audio = {"loss.gamma": 0.0}, {"model.audio_decoder": False}
    variants: dict[str, tuple[float, Run]] = {
        "SPINVAE-2": (-3.0, {}),
        "Without the timbre loss": (-6.7, no_timbre),
        "Without the audio decoder": (-3.6, no_audio),
        "Without either": (-14.0, no_timbre | no_audio),
        "SPINVAE-2, beside the audio encoders": (-3.0, short),
        "With an audio encoder, additive": (-7.3, {**short, "model.audio_encoder": "additive"}),
        "With an audio encoder, contrastive": (
            -6.7,
            {**short, "model.audio_encoder": "contrastive"},
        ),
    }
    others = "morphs.latent.mfcc.nonlinearity_ratio", "accuracy", "median_spearman"
    cells = [Cell(_NONLINEARITY, _ratio(gain), run) for gain, run in variants.values()]
    whole, timbreless, no_decoder, bare, control, additive, contrastive = cells
    return Exhibit(
        "table2",
        "Table II: architectures",
        ["Non-linearity", "Non-linearity by MFCCs", "Exact parameters", "Median Spearman"],
        [
            Row(
                name + " (short)" * ("seed" in x.run),
                [x, *(Cell(metric, None, x.run) for metric in others)],
            )
            for name, x in zip(variants, cells, strict=True)
        ],
        [
            Claim("The timbre loss makes morphs more linear", [(timbreless, whole)]),
            Claim("Dropping the audio decoder changes little", [(no_decoder, whole)], -0.03, 0.03),
            Claim("Dropping both makes morphs less linear", [(bare, whole)]),
            Claim("An additive audio encoder makes them less linear", [(additive, control)]),
            Claim("A contrastive audio encoder makes them less linear", [(contrastive, control)]),
        ],
        _RATIOS,
    )


def _figure6(short: Run) -> Exhibit:
    cells = {}
    for latent_size in (128, 256, 512, 1024):
        run = {**short, "model.latent_size": latent_size}
        if latent_size == 128:
            run["loss.dims_per_attribute"] = 1
        cells[latent_size] = Cell(_NONLINEARITY, None, run)
    return Exhibit(
        "figure6",
        "Fig. 6: latent size",
        ["Non-linearity", "Exact parameters"],
        [Row(str(x), [cell, cell._replace(metric="accuracy")]) for x, cell in cells.items()],
        [Claim("128 dimensions morph less linearly than 512", [(cells[128], cells[512])])],
        "The paper plots its values without listing them.",
        x_label="Latent size",
    )


def _table3(size: str, short: Run) -> Exhibit:
    scale = 20 if size == "quick" else 1000
    variants: dict[str, tuple[Run, float, float, float, float]] = {
        "No augmentation": ({**short, "data.augmentation": 1}, -4.4, 0.9942, 0.00333, 4.5),
        "Fourfold augmentation": (short, -2.2, 0.9986, 0.00233, 4.1),
    }
    for count, *values in (
        (5, -4.4, 0.9995, 0.00141, 3.2),
        (10, -6.0, 0.9995, 0.00097, 2.8),
        (24, -7.5, 0.9996, 0.00052, 1.8),
    ):
        run = {**short, "data.random_presets": int(count * scale)}
        variants[f"With {count * scale:,} random presets"] = (run, *values)  # type: ignore[assignment]
    metrics = _NONLINEARITY, "accuracy", "l1_error", "mfcc_distance"
    rows = [
        Row(name, [Cell(*x, run) for x in zip(metrics, (_ratio(gain), *rest), strict=True)])
        for name, (run, gain, *rest) in variants.items()
    ]
    none, fourfold, *random = (row.cells for row in rows)
    return Exhibit(
        "table3",
        "Table III: data augmentation",
        ["Non-linearity", "Exact parameters", "L1 error", "MFCCD"],
        rows,
        [
            Claim("Fourfold augmentation makes morphs more linear", [(none[0], fourfold[0])]),
            Claim(
                "Random presets lower the L1 error",
                [(x[2], fourfold[2]) for x in random],
                -math.inf,
                0,
            ),
            Claim("Random presets make morphs less linear", [(x[0], fourfold[0]) for x in random]),
        ],
        _RATIOS,
    )


def _listening_tests() -> list[Exhibit]:
    how = "The listen command runs this test with your own listeners."
    ratings = [
        published_only("Linear interpolation", (3.0, 2.8), NEEDS_LISTENERS),
        published_only("SPINVAE-2", (3.4, 3.3), NEEDS_LISTENERS),
    ]
    preferred, rated, correlated = (
        [Claim(text, untested_because=NEEDS_LISTENERS)]
        for text in (
            "Listeners prefer SPINVAE-2's morphs",
            "Listeners rate them smoother and more natural",
            "The objective measures correlate with those ratings",
        )
    )
    return [
        Exhibit("figure7", "Fig. 7: listeners' comparisons", claims=preferred, note=how),
        Exhibit(
            "figure8", "Fig. 8: listeners' ratings", ["Smooth", "Natural"], ratings, rated, how
        ),
        Exhibit("figure9", "Fig. 9: measures against ratings", claims=correlated, note=how),
    ]
