"""What the package raises and warns when the cause is outside the code."""

import contextlib
import shlex
import sys
import warnings
from collections.abc import Collection, Iterator


class InputError(ValueError):
    """A file, flag or setting that the user can correct. Commands exit with 2."""


class RunError(RuntimeError):
    """A run that cannot go on, such as after a NaN loss. Commands exit with 1."""


class InputWarning(UserWarning):
    """Input that was repaired or skipped."""


def warn(message: str) -> None:
    """Issues an `InputWarning`, at the line that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "timbre_jax":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def warn_of(source: object, notes: Collection[str]) -> None:
    """Issues one warning for all that was repaired or skipped in `source`, if anything was."""
    if notes:
        warn(f"{source}: {'; '.join(notes)}")


def require_within(name: str, value: float, least: float, most: float, unit: str = "") -> None:
    if not least <= value <= most:
        raise InputError(f"{name} must be from {least:,} to {most:,}{unit}, not {value}")


def require_one_of(name: str, value: object, options: Collection[str]) -> None:
    if value not in options:
        raise InputError(f"{name} must be one of {', '.join(options)}, not {value!r}")


def first_line(error: BaseException) -> str:
    """The start of a library's message, which may run to pages."""
    return str(error).partition("\n")[0][:200]


@contextlib.contextmanager
def naming(label: object, *kinds: type[Exception]) -> Iterator[None]:
    """Turns an `InputError`, or an error of these kinds, into one that starts with `label`."""
    caught: tuple[type[Exception], ...] = InputError, *kinds
    try:
        yield
    except caught as error:
        raise InputError(f"{label}: {getattr(error, 'strerror', None) or error}") from error


@contextlib.contextmanager
def needing_extra(extra: str, purpose: str) -> Iterator[None]:
    """Turns a failed import of an optional package into the line that installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        # pip takes the extra from the installed package, whether that came from a wheel or git.
        line = f'{shlex.quote(sys.executable)} -m pip install "timbre-jax[{extra}]"'
        raise InputError(f"{purpose} needs the {extra} extra; run: {line}") from error
