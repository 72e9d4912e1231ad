"""A reproduction's page and CSV files: the published values beside ours, and each verdict."""

from collections.abc import Iterator

from timbre_jax.data import files, tables
from timbre_jax.engine.reproduce.experiments import Cell, Exhibit, Row
from timbre_jax.engine.reproduce.verdicts import Reproduction
from timbre_jax.report import page, plots

_PAGE_KIND = "reproduction"
_CSV_HEADER = ("row", "column", "published", "ours", "margin_95", "seeds", "design", "not_run")


def check_folder(reproduction: Reproduction) -> None:
    """Refuses before the trials run what could not be written after them."""
    names = ["claims", *(exhibit.name for exhibit in reproduction.study.exhibits)]
    companions = [reproduction.folder / f"{name}.csv" for name in names]
    page.refuse_replacing(_PAGE_KIND, reproduction.folder / "report.html", companions)


def write(reproduction: Reproduction) -> list[tuple[str, str, str, str]]:
    """Writes what has finished so far. Returns each claim's exhibit, text, verdict and reason."""
    study, folder, path = reproduction.study, reproduction.folder, reproduction.base.data.path
    verdicts = [
        (exhibit.name, claim.text, *reproduction.verdict(claim))
        for exhibit in study.exhibits
        for claim in exhibit.claims
    ]
    header = ["exhibit", "claim", "verdict", "reason"]
    opening: list[page.Block] = [
        f"Data: {path}." if path else "Data: generated. It says little about the paper's claims.",
        study.design,
        "Scores are on test data, as means with 95% intervals. A claim holds if the interval of "
        "its difference lies inside its limits, and does not hold if it lies outside them.",
        page.Table([name.capitalize() for name in header], verdicts),
    ]
    sections = [page.Section("Claims", opening)]
    sections += [page.Section(one.title, _blocks(reproduction, one)) for one in study.exhibits]
    files.write_whole(folder / "report.html", page.render_page(_PAGE_KIND, study.paper, sections))
    tables.write(folder / "claims.csv", header, verdicts)
    for exhibit in study.exhibits:
        if exhibit.rows:
            tables.write(
                folder / f"{exhibit.name}.csv", _CSV_HEADER, _csv_rows(reproduction, exhibit)
            )
    return verdicts


def _design(reproduction: Reproduction, row: Row) -> str:
    trials = [reproduction.trials_of(cell.run)[0] for cell in row.cells if cell.metric]
    return ", ".join({trial.config["model"]["design"]: 0 for trial in trials})


def _csv_rows(reproduction: Reproduction, exhibit: Exhibit) -> Iterator[tuple[object, ...]]:
    for row in exhibit.rows:
        design = _design(reproduction, row)
        for column, cell in zip(exhibit.columns, row.cells, strict=True):
            ours = reproduction.estimate(cell) or (None, None, 0)
            yield row.label, column, cell.published, *ours, design, row.not_run_because


def _shown(reproduction: Reproduction, cell: Cell) -> str:
    ours = str(reproduction.estimate(cell) or "no result" * bool(cell.metric))
    return ours if cell.published is None else f"{ours} [{cell.published:.4g}]".strip()


def _blocks(reproduction: Reproduction, exhibit: Exhibit) -> list[page.Block]:
    blocks: list[page.Block] = [exhibit.note] * bool(exhibit.note)
    if exhibit.rows:
        rows = [
            [
                row.label,
                *(_shown(reproduction, cell) for cell in row.cells),
                max(len(reproduction.values(cell)) for cell in row.cells) or "",
                f"not run: {why}" if (why := row.not_run_because) else _design(reproduction, row),
            ]
            for row in exhibit.rows
        ]
        corner = exhibit.x_label or "Ours [published]"
        blocks.append(page.Table([corner, *exhibit.columns, "Seeds", "Design"], rows))
    if exhibit.x_label:
        blocks.append(_drawn(reproduction, exhibit))
    if exhibit.plots and (trial := reproduction.trials_of({})[0]).results():
        html = (trial.folder / "report.html").read_text("utf-8")
        blocks += [plot for name in exhibit.plots if (plot := page.find_plot(html, name))]
    return blocks


def _drawn(reproduction: Reproduction, exhibit: Exhibit) -> page.Plot:
    """A line for each column. Those that share the words before a comma share a panel."""
    titles = list({column.partition(", ")[0]: 0 for column in exhibit.columns})
    with plots.panels(len(titles), size=(5, 3.4)) as figure:
        for place, column in enumerate(exhibit.columns):
            title, _, label = column.partition(", ")
            found = [(row.label, reproduction.estimate(row.cells[place])) for row in exhibit.rows]
            points = [(float(x), ours.mean, ours.margin or 0) for x, ours in found if ours]
            axes = figure.axes[titles.index(title)]
            axes.set(title=title, xlabel=exhibit.x_label)
            if points:
                axes.errorbar(*zip(*points, strict=True), fmt="o-", label=label, capsize=3)
                if label:
                    axes.legend(frameon=False)
    return page.Plot(exhibit.title, figure.png)
