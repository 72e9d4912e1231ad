"""`score-morph`."""

import argparse

from timbre_jax.cli import table_files
from timbre_jax.cli.command import (
    DEFAULT_PRESET_MODEL,
    Command,
    add_model,
    load_model,
)
from timbre_jax.errors import InputError


def _arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders", nargs="+", metavar="FOLDER", help="one sound a step, in order of name"
    )
    add_model(parser, DEFAULT_PRESET_MODEL)
    table_files.add_output(parser)


def _run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from timbre_jax.data import audio, files, parallel
    from timbre_jax.dsp.resampling import resample
    from timbre_jax.metrics import morphing
    from timbre_jax.pipelines.spinvae import attributes

    model = load_model(arguments, "spinvae")
    rate, deviation = model.config.data.note.sample_rate, model.deviation(attributes.EVALUATED)
    header = ["folder", "steps", "nonlinearity", "nonsmoothness", "largest_step_share"]
    rows = []
    with parallel.progress_bar(
        "Scoring", len(arguments.folders), "morphs", show=len(arguments.folders) > 1
    ) as bar:
        for folder in arguments.folders:
            steps = sorted(audio.find_audio([folder]), key=files.in_counting_order)
            if len({step.parent for step in steps}) > 1:
                raise InputError(
                    f"{folder}: holds several folders of sounds; name each morph's own"
                )
            if len(steps) < 3:
                raise InputError(
                    f"{folder}: a morph needs at least 3 sounds, and this has {len(steps)}"
                )
            sounds = (resample(*audio.read_mono(step), rate) for step in steps)
            path = (
                np.array([attributes.of_sound(s, rate, attributes.EVALUATED) for s in sounds])
                / deviation
            )
            errors = morphing.nonlinearity, morphing.nonsmoothness, morphing.largest_step_share
            rows.append([folder, len(steps), *(float(error(path).mean()) for error in errors)])
            bar.update()
    with table_files.writing(arguments, header) as write:
        for row in rows:
            write(row)


COMMAND = Command(
    "score-morph",
    "Score how evenly a morph from any tool moves. Lower is better.",
    "score-morph morph/ other_tool/",
    _arguments,
    _run,
)
