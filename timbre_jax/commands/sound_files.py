"""What the commands that write one sound share: their flags, their checks and their page."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from timbre_jax.commands.command import combined, expanded_path, flag, path_ending_in
from timbre_jax.errors import InputError

if TYPE_CHECKING:
    from timbre_jax.dsp.disk_arrays import Samples

_PAGE_SECONDS = 20


_page_path = path_ending_in(".html", ".htm")
output_flags = combined(
    flag("--out", required=True, type=expanded_path, help="a WAV, FLAC, AIFF, Ogg or MP3"),
    flag("--page", type=_page_path, metavar="HTML", help="also write spectrograms and players"),
)


def check(arguments: argparse.Namespace, *inputs: str | None) -> None:
    """Refuses before the work is done what could not be written after it."""
    from timbre_jax.data import audio, files

    audio.check_output(arguments.out)
    outputs = [arguments.out, arguments.page, getattr(arguments, "plot", None)]
    sources = [files.existing(path) for path in inputs if path is not None]
    files.refuse_overwriting(filter(None, outputs), sources)


def check_edit(arguments: argparse.Namespace, path: str, keeps_channels: bool = False) -> None:
    """The same, for an output that is like the sound at `path`. Only its header is read."""
    from timbre_jax.data import audio
    from timbre_jax.dsp.arrays import MAX_CHANNELS

    check(arguments, path)
    _, rate, channels = audio.read_header(path)
    if keeps_channels and channels > MAX_CHANNELS:
        raise InputError(f"{path}: its {channels} channels are over the limit of {MAX_CHANNELS}")
    audio.check_output(arguments.out, rate, channels if keeps_channels else 1)


def require_short(path: str, most_seconds: float, what: str) -> None:
    from timbre_jax.data import audio
    from timbre_jax.dsp import arrays

    arrays.require_short(audio.read_header(path).seconds, most_seconds, f"{path}: {what}")


def read_channels(path: str, streams: bool = False) -> tuple[Any, int]:
    """A file's samples as `(samples, channels)`, and its rate."""
    from timbre_jax.data import audio

    samples, rate = audio.read_channels(path, streams)
    if 1 < samples.shape[1] >= len(samples):  # The models could not tell its sides apart.
        raise InputError(f"{path}: holds only {len(samples)} samples")
    return samples, rate


def write(
    arguments: argparse.Namespace,
    output: "Samples",
    rate: int,
    before: Sequence[tuple[str, "Samples"]] = (),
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
        files.write_whole(arguments.page, page.render_page("sound", arguments.out.name, [section]))
        print(f"Listen: {arguments.page}")
