"""The tables, figures and claims of Roche et al. (2021), for `reproduce`."""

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
from timbre_jax.metrics import disentanglement

_LATENT_SIZES = (8, 16, 32, 64, 100)
_ALPHAS = (0.01, 0.1, 1.0)
_SCALED = {"data.frames_per_example": 8, "train.batch_size": 64, "optimizer.learning_rate": 2e-3}
_SIZES: dict[str, tuple[Run, float]] = {
    "quick": (
        _SCALED
        | {"data.generated": 120, "data.generated_ratings": 40, "evaluation.reconstructed": 4}
        | {"pretrain.steps": 200, "train.steps": 200},
        0.8,
    ),
    "default": (
        _SCALED
        | {"data.unrated": 400, "evaluation.reconstructed": 20, "train.validate_every": 1000}
        | {"pretrain.steps": 1500, "train.steps": 1000},
        1.3,
    ),
    "paper": ({}, 45),
}

# Each word's values in Tables 1, 2 and 4.
_CLUSTERS = {
    "qui résonne": (13.5, 25.7, 47.5, 37.5),
    "métallique": (10.6, 52.6, 43.6, 75.0),
    "agressif": (9.9, 47.6, 40.6, 48.8),
    "qui vibre": (7.8, 43.5, 46.5, 40.4),
    "chaud": (7.7, 45.8, 36.6, 40.5),
    "qui évolue": (5.7, 27.0, 29.7, 33.3),
    "soufflé": (4.5, 43.5, 25.7, 57.7),
    "percussif": (3.6, 37.8, 25.7, 26.9),
}
_AGREEMENT = {
    "métallique": (0.59, 69.0, 0.38, 0.47),
    "chaud": (0.50, 64.8, 0.36, 0.48),
    "soufflé": (0.58, 66.2, 0.31, 0.40),
    "qui vibre": (0.38, 49.3, 0.23, 0.42),
    "percussif": (0.81, 87.3, 0.56, 0.62),
    "qui résonne": (0.41, 57.7, 0.23, 0.33),
    "qui évolue": (0.54, 67.6, 0.42, 0.47),
    "agressif": (0.68, 81.7, 0.51, 0.58),
}
_CHOICES = {
    "agressif": (80.8, 0.026, 3.39, 0.50),
    "chaud": (51.9, 1.07, 0.37, 0.08),
    "métallique": (60.8, 0.43, 1.47, 0.29),
    "soufflé": (52.8, 0.002, 0.25, 0.36),
    "qui vibre": (72.8, 0.76, 3.93, 0.27),
}


def study(size: str, data_path: str) -> Study:
    changes, minutes = _SIZES[size]
    design = "The runs train the paper's network" + ", for fewer steps" * (size != "paper") + "."
    shares = [
        "Frequency (%)",
        "Frequency of the word (%)",
        "Transversality (%)",
        "Transversality of the word (%)",
    ]
    agreement = ["Own r", "Listeners over 0.5 (%)", "Between listeners", "In the largest group"]
    choices = ["As intended (%)", "χ² of train against test", "z against chance", "Randolph's κ"]
    listening = Claim("Listeners hear a shift as intended", untested_because=NEEDS_LISTENERS)
    exhibits = [
        _of_listeners("table1", "Table 1: the commonest words", shares, _CLUSTERS),
        _of_listeners("table2", "Table 2: listeners' agreement", agreement, _AGREEMENT),
        _figure4(),
        *_latent_space(),
        _of_listeners("table4", "Table 4 and Figure 7: the A/B test", choices, _CHOICES, listening),
    ]
    changes = {**changes, "evaluation.shifted": 0, "evaluation.examples": 0}
    paper = "Roche et al. 2021: Make That Sound More Metallic"
    return Study(paper, "perceptual_vae:paper", changes, design, minutes, exhibits)


def _of_listeners(
    name: str, title: str, columns: list[str], values: dict[str, tuple], *claims: Claim
) -> Exhibit:
    rows = [published_only(word, row, NEEDS_LISTENERS) for word, row in values.items()]
    note = "The listen command runs this test with your own listeners."
    return Exhibit(name, title, columns, rows, claims, note)


def _figure4() -> Exhibit:
    def cell(size: int, alpha: float, metric: str = "rmse_db") -> Cell:
        """Without an α, it is the VAE from before the fine-tuning."""
        run = {"model.latent_size": size, "loss.alpha": alpha or 0.1}
        return Cell(f"reconstruction.{'regularized' if alpha else 'plain'}.{metric}", None, run)

    metrics = {"RMSE (dB)": "rmse_db", "Auditory similarity": "auditory_similarity"}
    lines = {"plain": 0.0} | {f"α = {alpha:g}": alpha for alpha in _ALPHAS}
    return Exhibit(
        "figure4",
        "Figure 4: reconstruction",
        [f"{metric}, {line}" for metric in metrics for line in lines],
        [
            Row(str(size), [cell(size, a, m) for m in metrics.values() for a in lines.values()])
            for size in _LATENT_SIZES
        ],
        [
            Claim(
                "64 dimensions reconstruct better than 8",
                [(cell(8, a), cell(64, a)) for a in _ALPHAS],
            ),
            Claim(
                "α = 1 reconstructs worse than α = 0.01",
                [(cell(x, 1.0), cell(x, 0.01)) for x in _LATENT_SIZES],
            ),
        ],
        "The paper plots its values without listing them. Our auditory similarity stands in for "
        "PEMO-Q, which is closed. Eight dimensions hold at most eight words; see data.words.",
        x_label="Latent size",
    )


def _latent_space() -> list[Exhibit]:
    def scores(vae: str, published: tuple[float, ...]) -> list[Cell]:
        names = (f"latent_space.labelled.{vae}.{name}" for name in disentanglement.NAMES)
        return list(map(Cell, names, published))

    plain = scores("plain", (0.3216, 0.0762, 0.0035, 0.0264))
    regularized = scores("regularized", (0.7895, 0.6448, 0.0513, 0.4275))
    columns = ["Spearman", "Interpretability", "MIG", "SAP"]
    likeness = (
        Cell("correlations_like_ratings.regularized"),
        Cell("correlations_like_ratings.plain"),
    )
    return [
        Exhibit(
            "figure5",
            "Figure 5: correlations between dimensions",
            claims=[Claim("The words' dimensions come to correlate as the ratings do", [likeness])],
            plots=["Correlations between dimensions"],
        ),
        Exhibit("figure6", "Figure 6: interpretability", plots=["Interpretability of each word"]),
        Exhibit(
            "table3",
            "Table 3: mapping and disentanglement",
            columns,
            [Row("Plain VAE", plain), Row("Regularized VAE", regularized)],
            [
                Claim(f"Regularization raises {column}", [(ours, theirs)])
                for column, ours, theirs in zip(columns, regularized, plain, strict=True)
            ],
            "As in the paper, these are scores on the rated sounds that training saw.",
        ),
    ]
