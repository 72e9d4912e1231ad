"""How a pipeline declares its paper's tables, figures and claims, for `reproduce`."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

# The config keys in which a run differs from its study's base. With a `seed`, it has only that one.
Run = Mapping[str, Any]

NEEDS_LISTENERS = "it needs new listeners"


class Cell(NamedTuple):
    """`metric` is a dotted name in the run's `results.json`. Without one, we have no value.

    It may name a list, with a score for each test item. The cell then shows their mean, and a
    claim takes its differences item by item.
    """

    metric: str = ""
    published: float | None = None
    run: Run = {}


class Row(NamedTuple):
    label: str
    cells: Sequence[Cell]
    not_run_because: str = ""


def published_only(label: str, values: Sequence[float | None], because: str) -> Row:
    return Row(label, [Cell(published=value) for value in values], because)


class Claim(NamedTuple):
    """That the first cell of each pair, less the second if there is one, lies between the limits.

    The interval is over the seeds of one pair, or over the means of several pairs.
    """

    text: str
    pairs: Sequence[tuple[Cell, Cell | None]] = ()
    above: float = 0.0
    below: float = math.inf
    untested_because: str = ""


class Exhibit(NamedTuple):
    """A table or a figure of the paper.

    Attributes:
        name: What `--only` takes, and the name of its CSV.
        plots: Descriptions of plots in the base run's report, to be shown here.
        x_label: With one, the rows' labels are numbers, and each column is drawn over them.
    """

    name: str
    title: str
    columns: Sequence[str] = ()
    rows: Sequence[Row] = ()
    claims: Sequence[Claim] = ()
    note: str = ""
    plots: Sequence[str] = ()
    x_label: str = ""

    def runs(self) -> Iterator[Run]:
        cells = [cell for row in self.rows for cell in row.cells]
        cells += [cell for claim in self.claims for pair in claim.pairs for cell in pair if cell]
        yield from (cell.run for cell in cells if cell.metric)
        if self.plots:
            yield {}


@dataclasses.dataclass(frozen=True)
class Study:
    """A paper's experiments at one size.

    Attributes:
        config: The config of the base run, as `--config` takes it, which `changes` then alters.
        design: Says in a sentence whose network the runs train.
        minutes: About how long the longest run takes on one core; None if it needs an accelerator.
    """

    paper: str
    config: str
    changes: Run
    design: str
    minutes: float | None
    exhibits: Sequence[Exhibit]
