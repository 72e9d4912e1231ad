"""The card that travels with an exported model."""

import shlex

from timbre_jax.compat import migrations
from timbre_jax.engine import configs
from timbre_jax.engine.plan import SavedModel, count_weights
from timbre_jax.engine.storage import exports


def write_card(model: SavedModel, name: str, credit: str) -> str:
    """Markdown with the data, the command, the scores and the limits, and no local path."""
    weights = count_weights(model.params)
    is_generated = model.statistics["generated"]
    uncredited = "Generated from a seed." if is_generated else "The author's own; not credited."
    scores = model.results.get("summary", ["Not evaluated at this step."])
    parts = [
        f"# {name}",
        f"A `{model.config.pipeline}` model of {weights:,} weights, at step {model.step:,}.",
        "## Data",
        credit or uncredited,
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
    defaults = configs.defaults(pipeline)
    used = configs.flatten(exports.public_config(model.config))
    changed = {key: value for key, value in used.items() if value != defaults.get(key)}
    if migrations.DESIGN in changed:  # It sets other keys, so those that it did not are named.
        design = {migrations.DESIGN: used[migrations.DESIGN]}
        designed = configs.flatten(configs.load_config(pipeline, design))
        changed |= {key: value for key, value in used.items() if value != designed.get(key)}
    if not is_generated:
        changed["data.path"] = used["data.path"] or "DATA"  # Only a public name is kept.
    for key, value in configs.flatten(model.config).items():
        if key.endswith("_path") and value:
            changed[key] = used[key] or key.rpartition(".")[2].removesuffix("_path").upper()
    if model.config.get("train", {}).get("init_from"):
        changed["train.init_from"] = "MODEL"
    else:
        changed = {key: value for key, value in changed.items() if ".fine_tune_" not in key}
    flags = [f"--config.{key}={value}" for key, value in changed.items()]
    is_own = pipeline not in configs.shipped() or any(key.startswith("loss.extra.") for key in used)
    source = "CONFIG.py" if is_own or used.get("model.encoder") else pipeline
    return shlex.join(["timbre-jax", "train", f"--config={source}", *flags])
