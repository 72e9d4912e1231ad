"""What a config file calls to build its config."""

from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from timbre_jax.compat import migrations
from timbre_jax.engine.configs.keys import Config, copy_links, flatten, override
from timbre_jax.errors import InputError


def add_engine_settings(config: ConfigDict, **train: Any) -> None:
    """Adds the sections `train`, `mesh` and `hosts`, which docs/training.md explains.

    Args:
        config: The config to change in place.
        **train: Keys of `train`. It needs `steps`, `batch_size`, `validate_every` and
            `checkpoint_every`.
    """
    switches = dict(accumulate=1, dtype="float32", precision="", remat=False, profile=False)
    fine_tuning = dict(init_from="", fine_tune_learning_rate=1e-4, fine_tune_warmup_steps=100)
    logging = dict(log_every=50, keep_checkpoints=2, prefetch=2)
    config.train = switches | fine_tuning | logging | train
    config.mesh = dict(data=-1, params=1)
    config.hosts = dict(coordinator="", count=1, index=0, detect=False)


def new_config(pipeline: str) -> ConfigDict:
    """Starts the config of a pipeline of your own.

    Args:
        pipeline: The name that it is registered by.

    Returns:
        The keys that the engine reads, for you to add to.
    """
    config = ConfigDict(dict(pipeline=pipeline, seed=0, data=dict(path="")))
    schedule = dict(warmup_share=0.02, decay_share=0.7, final_share=0.0)
    config.optimizer = dict(name="adam", learning_rate=1e-3, clip_norm=1.0, **schedule)
    add_engine_settings(config, steps=1000, batch_size=32, validate_every=100, checkpoint_every=500)
    config.sweep = dict(over=(), trials=0, rank_by="loss", maximize=False)
    return Config.of(flatten(config), {})


def sized(
    config: ConfigDict,
    size: str,
    paper_design: Mapping[str, Any] | None = None,
    **sizes: Mapping[str, Any],
) -> ConfigDict:
    """Finishes a whole config, with the changes of one of its sizes.

    Args:
        config: The config at its default size.
        size: `default`, or a name among `sizes`.
        paper_design: What `model.design=paper` changes; `model.design=default` changes it back.
        **sizes: For each size, the dotted keys that it changes.

    Returns:
        A new config.
    """
    if size != "default" and size not in sizes:
        raise InputError(f"there is no size {size!r}; the sizes are {', '.join(sizes)}")
    pipeline, designs = config.get("pipeline", ""), {}
    values = migrations.renamed(pipeline, flatten(config))
    if paper_design is not None:
        paper_design = migrations.renamed(pipeline, paper_design)
        designs = {"paper": paper_design, "default": {key: values[key] for key in paper_design}}
    finished = Config.of(values | migrations.implied_design(pipeline, values), designs)
    copy_links(config, finished)
    override(finished, sizes.get(size, {}))
    return finished
