import csv

import numpy as np
import pytest

from timbre_jax.data import cache, files, tables


def test_the_cache_computes_only_what_is_missing_or_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("TIMBRE_JAX_CACHE", str(tmp_path))
    rows, picks = np.arange(600).reshape(300, 2), np.array([299, 0, 130, 5, 130])
    result = cache.cached_map(lambda rows: 2 * rows, rows, {"factor": 2}, "", "")
    np.testing.assert_array_equal(result[picks], 2 * rows[picks])

    shard = next((tmp_path / "features").iterdir())
    shard.write_bytes(shard.read_bytes()[:200])
    calls = []
    again = cache.cached_map(lambda rows: calls.append(1) or 2 * rows, rows, {"factor": 2}, "", "")
    np.testing.assert_array_equal(again.read(), 2 * rows)
    assert len(calls) == 1

    for changed_rows, factor in ((rows[:9], 3), (rows[:9] + 1, 3), (rows[:9], 4)):
        fresh = cache.cached_map(
            lambda x, f=factor: f * x, changed_rows, {"factor": factor}, "", ""
        )
        np.testing.assert_array_equal(fresh.read(), factor * changed_rows)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    files.write_whole(tmp_path / "a.txt", "old")
    with pytest.raises(ZeroDivisionError), files.replacing(tmp_path / "a.txt") as temporary:
        temporary.write_text("half")
        raise ZeroDivisionError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_text_in_a_table_stays_text(tmp_path):
    tables.write(tmp_path / "t.csv", ["name", "value"], [["=1+1", -2.5], ['é, "b"\nc', 1]])
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as stream:
        assert list(csv.reader(stream))[1:] == [["'=1+1", "-2.5"], ['é, "b"\nc', "1"]]


def test_a_batch_of_cached_rows_parses_no_header(tmp_path, monkeypatch):
    rows = np.arange(300 * 6, dtype=np.float32).reshape(300, 2, 3)
    monkeypatch.setattr(cache.parallel, "map_on_cores", lambda f, batches, *_: map(f, batches))
    stored = cache.cached_map(np.asfortranarray, rows, {"test": str(tmp_path)}, "", "")
    assert stored[np.arange(0)].shape == (0, 2, 3)
    monkeypatch.setattr(np, "load", None)
    chosen = np.array([299, 0, 128, 127, 0])
    np.testing.assert_array_equal(stored[chosen], rows[chosen])
