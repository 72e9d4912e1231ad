"""`mosaic` and `find`."""

import argparse
import os
from typing import TYPE_CHECKING

from timbre_jax.commands import sound_files, table_files
from timbre_jax.commands.command import (
    combined,
    command,
    example,
    expanded_path,
    flag,
    takes_config_keys,
)
from timbre_jax.errors import InputError, naming

if TYPE_CHECKING:
    from .trained import FittedCorpus

_corpus_flags = combined(
    flag("corpus", metavar="CORPUS", help="a sound, a folder, or an xamrt model"),
    flag("--config", help="for a sound or folder: xamrt, xamrt:paper or a path (xamrt)"),
)


def _open_corpus(arguments: argparse.Namespace) -> "FittedCorpus":
    from timbre_jax.data import audio, cache, files
    from timbre_jax.engine import configs, registry
    from timbre_jax.pipelines import xamrt

    path = expanded_path(arguments.corpus)
    is_sounds = (
        not (path / "run.json").exists() if path.is_dir() else path.suffix.lower() in audio.SUFFIXES
    )
    if is_sounds:
        if out := getattr(arguments, "out", None):
            files.refuse_overwriting([out], audio.find_audio([path]))
        config = configs.load_config(arguments.config or "xamrt", arguments.overrides)
        if config.pipeline != "xamrt":
            raise InputError(f"{arguments.config}: is a {config.pipeline} config, not an xamrt one")
        cache.keep_compiled_code()
        return xamrt.index(os.fspath(path), config=config)
    if "://" not in arguments.corpus:
        files.existing(path)
    if arguments.config or any(not key.startswith("mosaic.") for key in arguments.overrides):
        raise InputError("a saved corpus is already cut; only --config.mosaic.* can change")
    corpus = registry.load(arguments.corpus, expect="xamrt")
    configs.override(corpus.config, arguments.overrides)
    registry.check(corpus.config)
    return corpus


@command("mosaic", "Play one sound's gestures with the grains of others.")
@example("mosaic beatbox.wav samples/ --out=out.wav")
@flag("control", metavar="CONTROL.wav", help="the gestures to play")
@_corpus_flags
@flag("--method", choices=("xamrt", "transport", "normalized", "nearest", "random"))
@sound_files.output_flags
@takes_config_keys
def _mosaic(arguments: argparse.Namespace) -> None:
    from timbre_jax.data import audio

    sound_files.check_edit(arguments, arguments.control)
    control, rate = audio.read_mono(arguments.control)
    settings = {"method": arguments.method} if arguments.method else {}
    output = _open_corpus(arguments).mosaic(control, rate, **settings)
    sound_files.write(arguments, output, rate, [(arguments.control, control)])


@command("find", "Rank a folder's sounds by how well an imitation matches them.")
@example("find imitation.wav samples/ --top=5")
@flag("imitation", metavar="IMITATION.wav")
@_corpus_flags
@flag("--context", metavar="SOUND", help="more of the same voice, to search by analogy")
@flag("--top", type=int, default=10, help="how many files to list (10)")
@table_files.output_flag
@takes_config_keys
def _find(arguments: argparse.Namespace) -> None:
    from timbre_jax.data import audio
    from timbre_jax.dsp.resampling import resample

    if arguments.top < 1:
        raise InputError("--top must be at least 1")
    imitation, rate = audio.read_mono(arguments.imitation)
    context = resample(*audio.read_mono(arguments.context), rate) if arguments.context else None
    corpus = _open_corpus(arguments)
    with naming(" or ".join(filter(None, (arguments.imitation, arguments.context)))):
        ranked = corpus.rank(imitation, rate, context=context)
    table_files.write(arguments, ["file", "distance"], ranked[: arguments.top])


COMMANDS = (_mosaic, _find)
