"""The table, figure and claims of Natsiou, Longo and O'Leary (2023), for `reproduce`."""

from timbre_jax.engine.reproduce.experiments import Cell, Claim, Exhibit, Row, Run, Study

_SCALED = {"data.frames": 128, "data.tracker": "fast", "train.batch_size": 64}
_SIZES: dict[str, tuple[Run, float | None]] = {
    "quick": (_SCALED | {"data.generated": 200, "train.steps": 100}, 0.7),
    "default": (_SCALED | {"train.steps": 700}, 1.7),
    "paper": ({}, None),
}


def study(size: str, data_path: str) -> Study:
    changes, minutes = _SIZES[size]
    without = {"loss.descriptors": "none"}
    plain = [Cell("mse", 0.0432, without), Cell("ssim", 0.9515, without)]
    regularized = [Cell("mse", 0.0518), Cell("ssim", 0.9414)]
    grouped, by_chance = Cell("neighbours.same_instrument"), Cell("neighbours.by_chance")
    table = Exhibit(
        "table1",
        "Table 1: reconstruction",
        ["MSE", "SSIM"],
        [
            Row("Without the descriptors' term", plain),
            Row("With it", regularized),
            Row("The mean training note", [Cell("mean_note.mse"), Cell("mean_note.ssim")]),
        ],
        [
            Claim("The descriptors' term raises the MSE", [(regularized[0], plain[0])]),
            Claim("It lowers the SSIM", [(plain[1], regularized[1])]),
        ],
        "The paper does not state how it scales its notes, so compare the rows and not the values.",
    )
    figure = Exhibit(
        "figure1",
        "Figure 1: the latent space",
        ["Nearest note is of the same instrument"],
        [
            Row("With the descriptors' term", [grouped]),
            Row("Without it", [grouped._replace(run=without)]),
            Row("By chance", [by_chance]),
        ],
        [
            Claim("Instruments lie apart in the latent space", [(grouped, by_chance)]),
            Claim("The term is what sets them apart", [(grouped, grouped._replace(run=without))]),
        ],
        plots=["The latent space by instrument"],
    )
    design = "The runs train the paper's network"
    design += "." if size == "paper" else ", for fewer steps, on the first 1.4 s of each note."
    changes = {**changes, "evaluation.reshaped": 0, "evaluation.examples": 1}
    paper = "Natsiou, Longo and O'Leary 2023: a VAE regularized on timbre descriptors"
    return Study(paper, "descriptor_vae:paper", changes, design, minutes, [table, figure])
