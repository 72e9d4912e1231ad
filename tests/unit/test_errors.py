"""What users see of a warning or an error."""

import csv
import errno
import inspect
import types

import numpy as np
import pytest
import soundfile

import timbre_jax
from tests.support import tone
from timbre_jax import InputError, InputWarning, descriptors, errors


def test_a_warning_names_the_users_own_line():
    with pytest.warns(InputWarning, match="16-bit") as caught:
        line = inspect.currentframe().f_lineno + 1
        descriptors.describe(np.arange(4000), 16_000, "attack")
    assert (caught[0].filename, caught[0].lineno) == (__file__, line)


def test_a_warning_from_load_names_the_users_file():
    with pytest.warns(InputWarning, match="checksum is ignored") as caught:
        timbre_jax.load("vq-cello", sha256="0" * 64)
    assert [one.filename for one in caught if one.category is InputWarning] == [__file__]


@pytest.mark.parametrize("command", [["describe", "--only=attack"], ["score"]])
def test_a_full_disk_is_named_after_the_progress_bar_ends(command, run, tmp_path, monkeypatch):
    def fill_the_disk(rows):
        next(rows)
        raise OSError(errno.ENOSPC, "No space left on device")

    for name in "ab":
        soundfile.write(tmp_path / f"{name}.wav", tone(220), 16_000)
    writer = types.SimpleNamespace(writerow=list, writerows=fill_the_disk)
    monkeypatch.setattr(csv, "writer", lambda *_, **__: writer)
    code, _, printed = run(*command, tmp_path, f"--out={tmp_path / 't.csv'}")
    assert code == 2
    assert printed.splitlines()[-1] == f"error: {tmp_path / 't.csv'}: No space left on device"


def test_naming_keeps_the_cause_and_lets_other_errors_pass(tmp_path):
    expected = pytest.raises(InputError, match="^notes: No such file or directory$")
    with expected as raised, errors.naming("notes", OSError):
        (tmp_path / "absent").read_bytes()
    assert isinstance(raised.value.__cause__, FileNotFoundError)
    with pytest.raises(KeyError), errors.naming("notes", OSError):
        {}["absent"]
