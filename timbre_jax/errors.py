"""What the package raises and warns when the cause is outside the code."""

import contextlib
import shlex
import sys
from collections.abc import Iterator


class InputError(ValueError):
    """A file, flag or setting that the user can correct. Commands exit with 2."""


class RunError(RuntimeError):
    """A run that cannot go on, such as after a NaN loss. Commands exit with 1."""


class InputWarning(UserWarning):
    """Input that was repaired or skipped."""


@contextlib.contextmanager
def needing_extra(extra: str, purpose: str) -> Iterator[None]:
    """Turns a failed import of an optional package into the line that installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        # pip takes the extra from the installed package, whether that came from a wheel or git.
        line = f'{shlex.quote(sys.executable)} -m pip install "timbre-jax[{extra}]"'
        raise InputError(f"{purpose} needs the {extra} extra; run: {line}") from error
