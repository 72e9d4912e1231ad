"""What the commands that write one sound share: their flags, their checks and their page."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from timbre_jax.cli.command import expanded_path
from timbre_jax.errors import InputError

_PAGE_SECONDS = 20


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", required=True, type=expanded_path, help="a WAV, FLAC, AIFF, Ogg or MP3"
    )
    parser.add_argument(
        "--page", type=expanded_path, metavar="HTML", help="also write spectrograms and players"
    )


def check(arguments: argparse.Namespace, *inputs: str) -> None:
    """Refuses before the work is done what could not be written after it."""
    from timbre_jax.data import audio, files

    sources = [files.existing(path) for path in inputs]
    audio.check_output(arguments.out, sources)
    if arguments.page and arguments.page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{arguments.page}: a page's name must end in .html")
    files.refuse_overwriting(filter(None, [arguments.page]), sources)


def read(path: str) -> tuple[Any, int]:
    """A file's samples as `(samples, channels)`, and its rate."""
    from timbre_jax.data import audio
    from timbre_jax.dsp import arrays

    samples, rate = audio.read_channels(path)
    if len(samples) <= samples.shape[1]:
        raise InputError(f"{path}: holds only {len(samples)} samples")
    try:
        return samples, arrays.checked_rate(rate)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def write(
    arguments: argparse.Namespace,
    output: Any,
    rate: int,
    before: Sequence[tuple[str, Any]] = (),
    blocks: Sequence[Any] = (),
) -> None:
    """Writes the sound, and a page if asked, with the inputs `before` it and more `blocks`."""
    import numpy as np

    from timbre_jax.data import audio, files
    from timbre_jax.dsp import arrays
    from timbre_jax.report import page

    audio.write(arguments.out, output, rate)
    print(f"Wrote {arguments.out}")
    if arguments.page:
        labels, sounds = zip(*before, (os.fspath(arguments.out), output), strict=True)
        length = min(max(map(len, sounds)), _PAGE_SECONDS * rate)
        mixes = [arrays.Channels(sound[:length], rate).mono() for sound in sounds]
        fitted = np.stack([np.pad(mix, (0, length - len(mix))) for mix in mixes])
        clips = page.clips(
            f"{length / rate:.1f} seconds", [Path(label).name for label in labels], fitted, rate
        )
        section = page.Section("Listen", [clips, *blocks])
        files.write_whole(arguments.page, page.render_page(arguments.out.name, [section]))
        print(f"Listen: {arguments.page}")
