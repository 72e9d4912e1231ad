"""The card that travels with an exported model."""

import shlex

import jax

from timbre_jax.training import configs, exports
from timbre_jax.training.plan import SavedModel


def write_card(model: SavedModel, name: str, credit: str) -> str:
    """Markdown with the data, the command, the scores and the limits, and no local path."""
    weights = sum(leaf.size for leaf in jax.tree.leaves(model.params))
    is_generated = model.statistics["generated"]
    data = credit or (
        "Generated from a seed." if is_generated else "The author's own; not credited."
    )
    scores = model.results.get("summary", ["Not evaluated at this step."])
    parts = [
        f"# {name}",
        f"A `{model.config.pipeline}` model of {weights:,} weights, at step {model.step:,}.",
        "## Data",
        data,
        "## Training",
        f"    {_command(model, is_generated)}",
        "## Scores",
        "\n".join(f"- {line}" for line in scores),
        "## Limits",
        "\n".join(f"- {line}" for line in model.results.get("limits", ["Unknown."])),
    ]
    return "\n\n".join(parts) + "\n"


def _command(model: SavedModel, is_generated: bool) -> str:
    pipeline = model.config.pipeline
    defaults = configs.flatten(configs.load_config(pipeline))
    used = configs.flatten(exports.public_config(model.config))
    changed = {key: value for key, value in used.items() if value != defaults.get(key)}
    if not is_generated:
        changed["data.path"] = "DATA"
    for key, value in configs.flatten(model.config).items():
        if key.endswith("_path") and value:
            changed[key] = key.rpartition(".")[2].removesuffix("_path").upper()
    if model.config.train.get("init_from"):
        changed["train.init_from"] = "MODEL"
    flags = [f"--config.{key}={value}" for key, value in changed.items()]
    return shlex.join(["timbre-jax", "train", f"--config={pipeline}", *flags])
