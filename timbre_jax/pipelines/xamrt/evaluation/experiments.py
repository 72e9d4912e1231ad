"""The tables, figures and claims of Stowell and Plumbley (2010), for `reproduce`."""

from timbre_jax.engine.reproduce.experiments import Cell, Claim, Exhibit, Row, Study, published_only

from .. import mappings

_LABELS = {
    "nearest": "Nearest neighbour",
    "normalized": "Nearest neighbour, normalized",
    "xamrt": "XAMRT",
    "transport": "Optimal transport",
    "random": "Random",
}
# Correlation and efficiency from saw to square, then back.
_TONES = {
    "nearest": (0.86, 0.366, 0.80, 0.415),
    "normalized": (0.91, 0.379, 0.94, 0.473),
    "xamrt": (0.97, 0.830, 0.97, 0.837),
}
_MOSAICS = {"normalized": 0.708, "xamrt": 0.845}
_EXCERPTS = {
    "Amen breakbeat": (7, 69),
    "Beatboxing": (93, 882),
    "Fireworks": (16, 163),
    "Kitchen sounds": (49, 355),
    "Thunder": (8, 65),
}


def study(size: str, data_path: str) -> Study:
    excerpts = Exhibit(
        "table2",
        "Table 2: the excerpts",
        ["Seconds", "Grains"],
        [published_only(*row, "the sounds are not published") for row in _EXCERPTS.items()],
        note="Ours are the five largest subfolders or files of the data. Each run lists them.",
    )
    exhibits = [
        Exhibit("figure3", "Figure 3: the two tones", plots=["The two tones' features"]),
        Exhibit("figure4", "Figure 4: the mappings", plots=["The frame that each method picks"]),
        _table1(),
        excerpts,
        Exhibit("figure5", "Figure 5: two excerpts", plots=["Two excerpts' grains"]),
        _table3(),
    ]
    changes = {"evaluation.examples": 1} | ({"data.generated": 50} if size == "quick" else {})
    paper = "Stowell and Plumbley 2010: timbre analogies by tree regression"
    return Study(paper, "xamrt:paper", changes, "The runs use the paper's method.", 0.3, exhibits)


def _table1() -> Exhibit:
    def cells(method: str) -> list[Cell]:
        first = list(mappings.METHODS).index(method)
        places = first, first + len(mappings.METHODS)
        names = [f"tones.{place}.{x}" for place in places for x in ("correlation", "efficiency")]
        return list(map(Cell, names, _TONES.get(method, [None] * 4)))

    columns = ["Correlation", "Efficiency", "Correlation, back", "Efficiency, back"]
    compared = zip(columns, zip(cells("xamrt"), cells("normalized"), strict=True), strict=True)
    return Exhibit(
        "table1",
        "Table 1: from a saw to a square wave, and back",
        columns,
        [Row(label, cells(method)) for method, label in _LABELS.items()],
        [Claim(f"XAMRT beats normalized neighbours: {name.lower()}", [x]) for name, x in compared],
        "The paper gives no values for its two tones. Ours are easier for every method.",
    )


def _table3() -> Exhibit:
    rows = []
    for method, label in _LABELS.items():
        metrics = [f"mosaics.methods.{method}.{x}" for x in ("efficiency", "interval", "following")]
        rows.append(Row(label, list(map(Cell, metrics, (_MOSAICS.get(method), None, None)))))
    text = "XAMRT uses a corpus more evenly than normalized neighbours, by the paired t"
    return Exhibit(
        "table3",
        "Table 3: mosaics",
        ["Efficiency", "Its margin over pairs of excerpts", "Following"],
        rows,
        [Claim(text, [(Cell("mosaics.t"), None)], above=2.09)],  # p = 0.05 for 20 pairs.
        "Following is the rank correlation between the control's features and the chosen grains'.",
    )
