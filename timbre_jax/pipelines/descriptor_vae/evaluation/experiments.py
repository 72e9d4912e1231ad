"""The table, figure and claims of Natsiou, Longo and O'Leary (2023), for `reproduce`."""

from timbre_jax.engine.reproduce.experiments import Cell, Claim, Exhibit, Row, Run, Study

_SIZES: dict[str, tuple[str, Run, float | None]] = {
    "quick": ("paper_small", {"data.generated": 200, "train.steps": 100}, 0.7),
    "default": ("paper_small", {}, 3),
    "paper": ("paper", {}, None),
}
_COLUMNS = {
    "MSE": "mse",
    "SSIM": "ssim",
    "Error of the centroid (Hz)": "centroid_error_hz",
    "Error of the attack (s)": "attack_error_seconds",
}
_READINGS = (("linear", 0.1), ("linear", 0.35), ("log", 10.0), ("log", 30.0))


def study(size: str, data_path: str) -> Study:
    config, changes, minutes = _SIZES[size]
    without, names = {"loss.descriptors": "none"}, _COLUMNS.values()
    plain = list(map(Cell, names, (0.0432, 0.9515, None, None), [without] * len(names)))
    regularized = list(map(Cell, names, (0.0518, 0.9414, None, None)))
    grouped, by_chance = Cell("neighbours.same_instrument"), Cell("neighbours.by_chance")
    table = Exhibit(
        "table1",
        "Table 1: reconstruction",
        list(_COLUMNS),
        [
            Row("Without the descriptors' term", plain),
            Row("With it", regularized),
            Row("The mean training note", [Cell(f"mean_note.{name}") for name in names]),
        ],
        [
            Claim("The descriptors' term raises the MSE", [(regularized[0], plain[0])]),
            Claim("It lowers the SSIM", [(plain[1], regularized[1])]),
            Claim("It brings the decoded centroid nearer", [(plain[2], regularized[2])]),
            Claim("It brings the decoded attack nearer", [(plain[3], regularized[3])]),
        ],
        "The paper does not state how it scales its notes, so compare the rows and not the values. "
        "It does not report the last two columns, which are what the term is for.",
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
    return Study(
        paper, f"descriptor_vae:{config}", changes, design, minutes, [table, _readings(), figure]
    )


def _readings() -> Exhibit:
    runs: dict[str, Run] = {"Without the term": {"loss.descriptors": "none"}}
    for units, weight in _READINGS:
        run = {"loss.descriptor_units": units, "loss.descriptor_weight": weight}
        runs[f"{units.capitalize()} units, weight {weight:g}"] = run
    rows = [
        Row(label, [Cell(name, None, {**run, "seed": 0}) for name in _COLUMNS.values()])
        for label, run in runs.items()
    ]
    note = "The paper gives the term no units and no weight. Linear units are hertz and seconds."
    return Exhibit("readings", "Readings of the descriptors' term", list(_COLUMNS), rows, note=note)
