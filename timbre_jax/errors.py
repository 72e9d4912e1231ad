"""What the package raises and warns when the cause is outside the code."""


class InputError(ValueError):
    """A file, flag or setting that the user can correct. Commands exit with 2."""


class RunError(RuntimeError):
    """A run that cannot go on, such as after a NaN loss. Commands exit with 1."""


class InputWarning(UserWarning):
    """Input that was repaired or skipped."""
