"""What a pipeline hands to the engine, and what it gets back."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike
from ml_collections import ConfigDict

if TYPE_CHECKING:  # Reading a stored model does not wait for these.
    import optax

    from timbre_jax.report.page import Section

Params = Any
Batch = dict[str, Any]
Metrics = dict[str, jax.Array]
Outputs = dict[str, Any]
# The loss and the metrics to log; then, if extra loss terms are to see them, the network's outputs.
LossesAndOutputs = tuple[jax.Array, Metrics, Outputs]
Losses = tuple[jax.Array, Metrics] | LossesAndOutputs
# Takes the weights, a batch, a random key and the step within the stage.
Loss = Callable[[Params, Batch, jax.Array, jax.Array], Losses]


def weighted_losses(
    metrics: Metrics, weights: Mapping[str, ArrayLike], outputs: Outputs
) -> LossesAndOutputs:
    """What a loss returns, if it is the weighted sum of the means of some of its `metrics`."""
    means = {name: values.mean() for name, values in metrics.items()}
    terms = {name: means[name] * weights[name] for name in weights if name in means}
    return functools.reduce(operator.add, terms.values()), means, outputs | {"terms": terms}


def count_weights(params: Params) -> int:
    """Without the frozen copy of a network that a checkpoint may keep as a baseline."""
    leaves = jax.tree.leaves_with_path(params)
    return sum(leaf.size for path, leaf in leaves if jax.tree_util.keystr(path[:1]) != "['plain']")


class State(NamedTuple):
    params: Params
    optimizer: Any


@dataclasses.dataclass(frozen=True)
class Examples:
    """A data set with random access.

    Attributes:
        count: The number of examples.
        gather: From examples' indices to a dictionary of arrays, each with a row for each index.
    """

    count: int
    gather: Callable[[np.ndarray], Batch]


@dataclasses.dataclass(frozen=True)
class Validation:
    """Scores that are logged while a stage trains.

    Attributes:
        examples: The held-out data.
        score: From the weights and a batch to each metric's value for each example.
    """

    examples: Examples
    score: Callable[[Params, Batch], Metrics]


@dataclasses.dataclass(frozen=True)
class Stage:
    """A stretch of training with one loss.

    Attributes:
        name: What the log calls it.
        steps: Its gradient steps.
        examples: Its training data.
        loss: From the weights, a batch, a random key and the step within the stage, to the loss and
            a dictionary of metrics. A third result is handed to users' extra terms as `outputs`.
        optimizer: Starts afresh with the stage.
        validation: Scored every `train.validate_every` steps.
        revise: Changes the weights after each update, in ways that no gradient does.
        patience: If not 0, the stage ends once its validation `loss` has not fallen for this many
            steps, and hands on the weights that scored best.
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
        stages: Run in order, each from the weights of the one before.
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
    """What takes the place of a `Plan` for a method without gradients: its finished result.

    Attributes:
        params: The arrays to store.
        losses: A value to log for each step of the fit.
        statistics: What the model needs besides its weights, as plain JSON values.
        data_fingerprint: Tells the training data from any other, so that a run is not resumed on
            other data.
    """

    params: Params
    losses: list[float]
    statistics: dict[str, Any] = dataclasses.field(default_factory=dict)
    data_fingerprint: str = ""


@dataclasses.dataclass(frozen=True)
class SavedModel:
    """A work directory or an exported file, opened.

    Attributes:
        config: The config that it was trained with.
        params: The checkpoint's arrays.
        statistics: Those of its `Plan`, and `generated`: whether the data was.
        data_fingerprint: That of its `Plan`.
        step: The step of the checkpoint.
        results: What `results.json` holds, if it was scored at that step.
        card: An exported model's description, in Markdown.
    """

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
        results: JSON values. A sweep can rank by any number among them.
        sections: The report's tables, plots and sounds.
        summary: A few lines for the terminal and the model card: the data, and the main scores.
        limits: What a user of the model should know, for its card.
    """

    results: dict[str, Any]
    sections: list[Section] = dataclasses.field(default_factory=list)
    summary: list[str] = dataclasses.field(default_factory=list)
    limits: list[str] = dataclasses.field(default_factory=list)
