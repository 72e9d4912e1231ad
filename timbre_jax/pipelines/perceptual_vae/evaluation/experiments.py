"""The tables, figures and claims of Roche et al. (2021), for `reproduce`."""

import itertools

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
# The paper has a score for each of 80 sounds.
_RATINGS = {"data.comparisons": "scores", "data.rated": 80}
_QUICK = {
    "data.generated": 120,
    "data.generated_ratings": 40,
    "data.rated": 20,
    "evaluation.reconstructed": 4,
    "pretrain.steps": 200,
    "train.steps": 200,
}
_SIZES: dict[str, tuple[str, Run, float]] = {
    "quick": ("paper_small", _QUICK, 0.4),
    "default": ("paper_small", {"evaluation.reconstructed": 40}, 1),
    "paper": ("paper", {}, 45),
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
    config, changes, minutes = _SIZES[size]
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
        _reductions(),
        *_latent_space(),
        _of_listeners("table4", "Table 4 and Figure 7: the A/B test", choices, _CHOICES, listening),
    ]
    changes = {**_RATINGS, **changes, "evaluation.shifted": 0, "evaluation.examples": 0}
    paper = "Roche et al. 2021: Make That Sound More Metallic"
    return Study(paper, f"perceptual_vae:{config}", changes, design, minutes, exhibits)


def _of_listeners(
    name: str, title: str, columns: list[str], values: dict[str, tuple], *claims: Claim
) -> Exhibit:
    rows = [published_only(word, row, NEEDS_LISTENERS) for word, row in values.items()]
    note = "The listen command runs this test with your own listeners."
    return Exhibit(name, title, columns, rows, claims, note)


def _error(run: Run, vae: str = "regularized", metric: str = "rmse_db") -> Cell:
    return Cell(f"reconstruction.{vae}.{metric}", None, run)


def _figure4() -> Exhibit:
    def cell(size: int, alpha: float, metric: str = "rmse_db") -> Cell:
        """Without an α, it is the VAE from before the fine-tuning."""
        run = {"model.latent_size": size, "loss.alpha": alpha or 0.1}
        return _error(run, "regularized" if alpha else "plain", metric)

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
            Claim("64 dimensions reconstruct better than 8", [(cell(8, 0.1), cell(64, 0.1))]),
            Claim("α = 1 reconstructs worse than α = 0.01", [(cell(64, 1.0), cell(64, 0.01))]),
            Claim("α = 0.01 reconstructs worse than no term", [(cell(64, 0.01), cell(64, 0))]),
            Claim("With 8 dimensions, α = 1 is worse than no term", [(cell(8, 1.0), cell(8, 0))]),
        ],
        "The paper plots its values without listing them. Our auditory similarity stands in for "
        "PEMO-Q, which is closed. Eight dimensions hold at most eight words; see data.words.",
        x_label="Latent size",
    )


def _reductions() -> Exhibit:
    def row(label: str, run: Run) -> Row:
        return Row(label, [_error(run, "plain"), _error(run)])

    strong = {"loss.alpha": 1.0}
    narrow = strong | {"model.latent_size": 8}
    evened = narrow | {"loss.beta": 0.25 * 8 / 64}
    return Exhibit(
        "controls",
        "Controls for Figure 4: how the terms are reduced",
        ["RMSE (dB), plain", "RMSE (dB), α = 1"],
        [
            row("64 dimensions", strong),
            row("64, error summed over bins", strong | {"loss.reconstruction_reduction": "sum"}),
            row("8 dimensions", narrow),
            row("8, each weighted as one of 64", evened),
        ],
        [
            Claim(
                "At one KL weight for each dimension, a plain VAE of 64 beats one of 8",
                [(_error(evened, "plain"), _error(strong, "plain"))],
            )
        ],
        "The KL term is a mean, so with fewer dimensions each one pays more. The last row undoes "
        "that. The paper does not say how it reduces its terms.",
    )


def _latent_space() -> list[Exhibit]:
    def scores(side: str, vae: str, run: Run, published: tuple[float, ...] = ()) -> list[Cell]:
        names = (f"latent_space.{side}.{vae}.{x}" for x in (*disentanglement.NAMES, "own_spearman"))
        return [Cell(name, value, run) for name, value in itertools.zip_longest(names, published)]

    control = {"loss.alpha": 0.0}
    plain = scores("labelled", "plain", {}, (0.3216, 0.0762, 0.0035, 0.0264))
    regularized = scores("labelled", "regularized", {}, (0.7895, 0.6448, 0.0513, 0.4275))
    without = scores("labelled", "regularized", control)
    unseen, unseen_without = (scores("held_out", "regularized", run) for run in ({}, control))
    columns = ["Spearman", "Interpretability", "MIG", "SAP", "Spearman of the word's dimension"]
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
            [
                Row("Plain VAE", plain),
                Row("Fine-tuned with α = 0", without),
                Row("Regularized VAE", regularized),
                Row("Held-out ratings, plain VAE", scores("held_out", "plain", {})),
                Row("Held-out ratings, α = 0", unseen_without),
                Row("Held-out ratings, regularized VAE", unseen),
            ],
            [
                Claim(f"Regularization raises {column}{where}", [(ours, theirs)])
                for where, rows in (
                    ("", (regularized, without)),
                    (", on held-out ratings", (unseen, unseen_without)),
                )
                for column, ours, theirs in zip(columns, *rows, strict=True)
            ],
            "The paper's scores are on the rated sounds that training saw, as in the first three "
            "rows. Its Spearman correlation is that of the best of all dimensions. Each claim "
            "compares α = 0.1 with α = 0.",
        ),
    ]
