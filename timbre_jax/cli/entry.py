"""Parses the command line, runs a command, and turns errors into one line and an exit code."""

import argparse
import contextlib
import itertools
import logging
import os
import re
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import timbre_jax
from timbre_jax.cli import (
    describe,
    edit,
    morph,
    mosaic,
    presets,
    score_morph,
    serve,
    sweep,
    train,
    transfer,
)
from timbre_jax.errors import InputError, InputWarning, RunError

_NO_MEMORY = "RESOURCE_EXHAUSTED|Out of memory|bad_alloc"  # As XLA words it.
_TOPICS = {
    "Synthesizer voices": (morph.COMMAND, *presets.COMMANDS, score_morph.COMMAND),
    "Sounds": (*edit.COMMANDS, *transfer.COMMANDS, *mosaic.COMMANDS, describe.COMMAND),
    "In the browser": serve.COMMANDS,
    "Models": (*train.COMMANDS, sweep.COMMAND),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _parser() -> _Parser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    topics = [
        "\n".join([f"{topic}:", *(f"  {own.name:13}{own.summary}" for own in listed)])
        for topic, listed in _TOPICS.items()
    ]
    parser = _Parser(
        prog="timbre-jax",
        description="\n\n".join(["Analyse and control timbre.", *topics]),
        epilog=f"example:\n  timbre-jax {morph.COMMAND.example}",
        **style,
    )
    parser.add_argument("--version", action="version", version=timbre_jax.__version__)
    commands = parser.add_subparsers(
        metavar="COMMAND", required=True, help="`COMMAND --help` shows its flags"
    )
    for command in itertools.chain(*_TOPICS.values()):
        own = commands.add_parser(
            command.name,
            description=command.summary,
            epilog="--config.KEY=VALUE changes a key of the config.\n\n" * command.takes_config_keys
            + f"example:\n  timbre-jax {command.example}",
            **style,
        )
        command.add_arguments(own)
        own.set_defaults(command=command)
    return parser


def _take_config_keys(words: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    rest, overrides, queue = [], {}, list(words)
    while queue:
        word = queue.pop(0)
        if not word.startswith("--config."):
            rest.append(word)
            continue
        key, equals, value = word.removeprefix("--config.").partition("=")
        if not equals:
            value = queue.pop(0) if queue and not queue[0].startswith("--") else "true"
        overrides[key] = value
    return rest, overrides


def _say(kind: str, message: object) -> None:
    import tqdm  # Its `write` keeps the line apart from a progress bar.

    tqdm.tqdm.write(f"{kind}: {' '.join(str(message).splitlines())}", sys.stderr)


def _report_unraisable(unraisable: Any) -> None:
    # Orbax's other reads end so once one has found damage, which our own message names.
    if "Event loop is closed" not in str(unraisable.exc_value):
        sys.__unraisablehook__(unraisable)


@contextlib.contextmanager
def _plain_messages() -> Iterator[None]:
    """Shows our own messages and warnings bare, and keeps libraries' chatter down."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
    logging.getLogger("absl").setLevel(logging.ERROR)
    logging.getLogger("jax").setLevel(logging.WARNING)
    logger, handler = logging.getLogger("timbre_jax"), logging.StreamHandler()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    sys.unraisablehook = _report_unraisable
    with warnings.catch_warnings():
        # Meant for libraries' authors, and raised when Python first compiles their code.
        for category in (DeprecationWarning, ResourceWarning, SyntaxWarning):
            warnings.simplefilter("ignore", category)
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            yield
        finally:
            logger.removeHandler(handler)


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, 2 for a user's mistake, or 1 for a run that failed."""
    words, overrides = _take_config_keys(sys.argv[1:] if argv is None else argv)
    try:
        arguments = _parser().parse_args(words or ["--help"])
        if overrides and not arguments.command.takes_config_keys:
            raise InputError(f"{arguments.command.name} takes no --config.{next(iter(overrides))}")
        arguments.overrides = overrides
        with _plain_messages():
            arguments.command.run(arguments)
    except (InputError, RunError) as error:
        _say("error", error)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 2
    except (MemoryError, RuntimeError) as error:
        if not isinstance(error, MemoryError) and not re.search(_NO_MEMORY, str(error)):
            raise
        is_training = arguments.command.name == "train"
        advice = "; lower train.batch_size, or raise train.accumulate" * is_training
        _say("error", f"out of memory ({str(error).partition(chr(10))[0][:200]}){advice}")
        return 1
    except KeyboardInterrupt as interrupt:
        _say("interrupted", interrupt if interrupt.args else "stopped before the end")
        return 128 + getattr(interrupt, "signal_number", signal.SIGINT)
    return 0


def launch(command: str) -> None:
    """Runs one command under absl, for the scripts in `launch/`."""
    from absl import app, flags
    from absl import logging as absl_logging

    absl_logging.set_verbosity(absl_logging.WARNING)

    app.run(
        lambda words: main([command, *words]),
        flags_parser=lambda argv: flags.FLAGS(argv[:1]) and argv[1:],
    )
