"""What users see of a warning or an error."""

import inspect

import numpy as np
import pytest

from timbre_jax import InputError, InputWarning, descriptors, errors


def test_a_warning_names_the_users_own_line():
    with pytest.warns(InputWarning, match="16-bit") as caught:
        line = inspect.currentframe().f_lineno + 1
        descriptors.describe(np.arange(4000), 16_000, "attack")
    assert (caught[0].filename, caught[0].lineno) == (__file__, line)


def test_naming_keeps_the_cause_and_lets_other_errors_pass(tmp_path):
    expected = pytest.raises(InputError, match="^notes: No such file or directory$")
    with expected as raised, errors.naming("notes", OSError):
        (tmp_path / "absent").read_bytes()
    assert isinstance(raised.value.__cause__, FileNotFoundError)
    with pytest.raises(KeyError), errors.naming("notes", OSError):
        {}["absent"]
