"""Parses the command line, runs a command, and turns errors into one line and an exit code."""

import argparse
import atexit
import contextlib
import gc
import importlib
import importlib.util
import itertools
import logging
import os
import pkgutil
import re
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import timbre_jax
from timbre_jax import pipelines, plugins
from timbre_jax.cli import absl_flags, blend, cache, check, describe, reproduce, serve, sweep, train
from timbre_jax.commands.command import Command
from timbre_jax.errors import InputError, InputWarning, RunError, first_line

_NO_MEMORY = "RESOURCE_EXHAUSTED|Out of memory|bad_alloc"  # As XLA words it.
_MODEL_COMMANDS = (check.run, train.train, train.evaluate, train.export, sweep.run, reproduce.run)


def _topics() -> dict[str, list[Command]]:
    """The commands under their headings. A pipeline brings its own, in `commands.py`."""
    topics: dict[str, list[Command]] = {"Synthesizer voices": [], "Sounds": []}
    for folder in pkgutil.iter_modules(pipelines.__path__):
        if importlib.util.find_spec(name := f"{pipelines.__name__}.{folder.name}.commands"):
            for command in importlib.import_module(name).COMMANDS:
                topics.setdefault(command.topic, []).append(command)
    topics["Sounds"] += [blend.run, describe.run]
    return topics | {
        "In the browser": [serve.studio, serve.listen, serve.analyse],
        "Models": [*_MODEL_COMMANDS, cache.run],
    }


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _parser() -> _Parser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    by_topic = _topics()
    topics = [
        "\n".join([f"{topic}:", *(f"  {own.name:13}{own.summary}" for own in listed)])
        for topic, listed in by_topic.items()
    ]
    parser = _Parser(
        prog="timbre-jax",
        description="\n\n".join(["Analyse and control timbre.", *topics]),
        epilog=f"example:\n  timbre-jax {by_topic['Synthesizer voices'][0].example}",
        **style,
    )
    parser.add_argument("--version", action="version", version=timbre_jax.__version__)
    commands = parser.add_subparsers(
        metavar="COMMAND", required=True, help="`COMMAND --help` shows its flags"
    )
    for command in itertools.chain(*by_topic.values()):
        own = commands.add_parser(
            command.name,
            description=command.summary,
            epilog="--config.KEY=VALUE changes a key of the config.\n\n" * command.takes_config_keys
            + f"example:\n  timbre-jax {command.example}",
            **style,
        )
        for add_flags in command.flags:
            add_flags(own)
        own.set_defaults(command=command)
    return parser


def _take_config_keys(words: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    rest, overrides, queue = [], {}, list(words)
    while queue:
        word = queue.pop(0)
        word = re.sub(r"^--no(config\.[^=]+)$", r"--\1=false", word)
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


def _report_unraisable(unraisable: "sys.UnraisableHookArgs") -> None:
    # Orbax's other reads end so once one has found damage, which our own message names.
    if "Event loop is closed" not in str(unraisable.exc_value):
        sys.__unraisablehook__(unraisable)


@contextlib.contextmanager
def _plain_messages() -> Iterator[None]:
    """Shows our own messages and warnings bare, and keeps libraries' chatter down."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
    if not absl_flags.sets_logging():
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


def _spare_the_collector() -> None:
    """Python would spend a second searching the libraries' objects, as they load and at exit."""
    gc.set_threshold(50_000)
    # Vital's bindings would report all that is not collected as leaked.
    atexit.register(lambda: None if "vita" in sys.modules else gc.freeze())


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, 2 for a user's mistake, or 1 for a run that failed."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        if words and words[0] in [command.name for command in _MODEL_COMMANDS]:
            if absl_flags.need_app(words):
                launch(words[0], words)
            words = absl_flags.take(words)
        elif argv is None:  # The process is ours, and does not train.
            _spare_the_collector()
        words, overrides = _take_config_keys(words)
        arguments = _parser().parse_args(words or ["--help"])
        if overrides and not arguments.command.takes_config_keys:
            raise InputError(f"{arguments.command.name} takes no --config.{next(iter(overrides))}")
        arguments.overrides = overrides
        with _plain_messages():
            if arguments.command.set_up:
                arguments.command.set_up(arguments)
            for file in getattr(arguments, "code", ()):
                plugins.run_file(file)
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
        is_training = arguments.command.name in ("check", "train")
        advice = "; lower train.batch_size, or raise train.accumulate" * is_training
        _say("error", f"out of memory ({first_line(error)}){advice}")
        return 1
    except KeyboardInterrupt as interrupt:
        _say("interrupted", interrupt if interrupt.args else "stopped before the end")
        return 128 + getattr(interrupt, "signal_number", signal.SIGINT)
    return 0


def launch(command: str, argv: list[str] | None = None) -> None:
    """Runs one command under absl, for the scripts in `launch/`, and exits."""
    from absl import app
    from absl import logging as absl_logging

    def parse(argv: list[str]) -> list[str]:
        try:
            return absl_flags.take(argv)[1:]
        except InputError as error:
            _say("error", error)
            sys.exit(2)

    absl_logging.set_verbosity(absl_logging.WARNING)
    app.run(lambda words: main([command, *words]), argv, flags_parser=parse)
