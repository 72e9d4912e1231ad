"""Which data a saved model is scored on, and how reports name it."""

from typing import Any, Protocol

from timbre_jax.data.splits import DataSettings
from timbre_jax.engine import configs
from timbre_jax.engine.plan import Evaluation, SavedModel
from timbre_jax.errors import InputError


class Scores(Protocol):
    """A pipeline's module of scores. Its `Settings` has the keys of the config's `evaluation`."""

    Settings: Any

    def evaluate(
        self, saved: SavedModel, model: Any, split: str, source: Any, settings: Any
    ) -> Evaluation: ...


def evaluate(
    scores: Scores,
    saved: SavedModel,
    model: object,
    split: str,
    source: DataSettings,
    **more: object,
) -> Evaluation:
    """Scores a restored model on `source`. `more` are settings from outside `evaluation`."""
    if not source.path and not saved.statistics["generated"]:
        raise InputError("this model does not carry its data; name some with --data")
    settings = configs.settings(scores.Settings, saved.config.evaluation, **more)
    return scores.evaluate(saved, model, split, source, settings)


def name_split(saved: SavedModel, fingerprint: str, split: str) -> str:
    """The split of the training data; any other data is scored whole, as `other`."""
    return split if fingerprint == saved.data_fingerprint else "other"


def record(saved: SavedModel, split: str, count: int) -> dict[str, Any]:
    """The `data` entry of `results.json`."""
    return {"generated": not saved.config.data.path, "split": split, "evaluated": count}


def describe_data(data: dict[str, Any], things: str) -> str:
    side = (
        "all of the data, which may overlap the training data"
        if data["split"] == "other"
        else f"the {data['split']} split"
    )
    kind = f"generated {things}" if data["generated"] else things
    return f"Data: scored on {data['evaluated']:,} {kind}, from {side}."
