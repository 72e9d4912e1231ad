"""Which data a saved model is scored on, and how reports name it."""

from typing import Any

from timbre_jax.engine.plan import SavedModel
from timbre_jax.errors import InputError


def require_data(saved: SavedModel) -> None:
    if not saved.config.data.path and not saved.statistics["generated"]:
        raise InputError("this model does not carry its data; name some with --data")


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
