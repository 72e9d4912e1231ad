"""What a pipeline hands to the engine, and what it gets back."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from ml_collections import ConfigDict

if TYPE_CHECKING:  # Reading a stored model does not wait for these.
    import optax

    from timbre_jax.report.page import Section

Params = Any
Batch = dict[str, Any]
Metrics = dict[str, jax.Array]
Outputs = dict[str, Any]
# The loss and the metrics to log; then, if extra loss terms are to see them, the network's outputs.
Losses = tuple[jax.Array, Metrics] | tuple[jax.Array, Metrics, Outputs]
# Takes the weights, a batch, a random key and the step within the stage.
Loss = Callable[[Params, Batch, jax.Array, jax.Array], Losses]


class State(NamedTuple):
    params: Params
    optimizer: Any


@dataclasses.dataclass(frozen=True)
class Examples:
    """A data set with random access: `gather` turns example numbers into a batch."""

    count: int
    gather: Callable[[np.ndarray], Batch]


@dataclasses.dataclass(frozen=True)
class Validation:
    """`score` returns a value of each metric for each example of a batch."""

    examples: Examples
    score: Callable[[Params, Batch], Metrics]


@dataclasses.dataclass(frozen=True)
class Stage:
    """A stretch of training.

    Attributes:
        revise: Changes the weights after each update, in ways that no gradient does.
        patience: If not 0, the stage ends once its validation `loss` has not fallen for this
            many steps, and hands on the weights that scored best.
    """

    name: str
    steps: int
    examples: Examples
    loss: Loss
    optimizer: optax.GradientTransformation
    validation: Validation | None = None
    revise: Callable[[Params, Batch, jax.Array, jax.Array], Params] | None = None
    patience: int = 0


@dataclasses.dataclass(frozen=True)
class Plan:
    """A training run.

    Attributes:
        initialize: From a random key to the first weights.
        statistics: What the model needs besides its weights, as plain JSON values.
        data_fingerprint: Tells the training data from any other, so that a run is not resumed on
            other data.
    """

    initialize: Callable[[jax.Array], Params]
    stages: list[Stage]
    statistics: dict[str, Any] = dataclasses.field(default_factory=dict)
    data_fingerprint: str = ""

    @property
    def validation(self) -> Validation | None:
        """That of the last stage that has one."""
        return next((stage.validation for stage in self.stages[::-1] if stage.validation), None)


@dataclasses.dataclass(frozen=True)
class Fit:
    """What takes the place of a `Plan` for a method without gradients: its finished result."""

    params: Params
    losses: list[float]
    statistics: dict[str, Any] = dataclasses.field(default_factory=dict)
    data_fingerprint: str = ""


@dataclasses.dataclass(frozen=True)
class SavedModel:
    """A work directory or an exported file, opened."""

    config: ConfigDict
    params: Params
    statistics: dict[str, Any]
    data_fingerprint: str
    step: int
    results: dict[str, Any] = dataclasses.field(default_factory=dict)
    card: str = ""

    def __post_init__(self) -> None:
        kinds = {
            "step": (self.step, int),
            "generated": (self.statistics["generated"], bool),
            "data": ({**self.results}.get("data", {}), dict),
            **{name: (self.results.get(name, []), list) for name in ("summary", "limits")},
        }
        for name, (value, kind) in kinds.items():
            if not isinstance(value, kind):
                raise TypeError(f"its {name} is no {kind.__name__}")


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """Figures for `results.json`, and the body of the report.

    Attributes:
        summary: A few lines for the terminal and the model card: the data, and the main scores.
        limits: What a user of the model should know, for its card.
    """

    results: dict[str, Any]
    sections: list[Section] = dataclasses.field(default_factory=list)
    summary: list[str] = dataclasses.field(default_factory=list)
    limits: list[str] = dataclasses.field(default_factory=list)
