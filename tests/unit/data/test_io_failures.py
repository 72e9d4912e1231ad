"""A failing disk or Ctrl-C stops the work. It never gives a part of a sound, or stores one."""

import errno
import io
import itertools
import json
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.support import tone
from timbre_jax import InputError, InputWarning
from timbre_jax.data import audio, cache, features, files, sounds

pytestmark = pytest.mark.filterwarnings("error")
SOUND = (0.4 * tone(220, seconds=2) + np.random.default_rng(0).uniform(-0.1, 0.1, 32_000))[:, None]
SUFFIXES = [".wav", ".flac", ".aiff", ".ogg", ".mp3"]


class Disk:
    """Files whose reads fail once, at a chosen count, and whose writes run out of room."""

    def __init__(self, monkeypatch):
        self.reads, self.failing, self.room = 0, None, np.inf
        self.error = OSError(errno.EIO, os.strerror(errno.EIO))
        disk, usual = self, Path.open

        class Reader(io.BufferedReader):
            def read(self, count=-1):
                disk.reads += 1
                if disk.reads == disk.failing:
                    raise disk.error
                return super().read(count)

        class Writer(io.FileIO):
            def write(self, content):
                if self.tell() + len(content) > disk.room:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                return super().write(content)

        def opened(path, mode="r", *more, **named):
            if mode == "rb" and path.suffix in SUFFIXES:
                return Reader(io.FileIO(path))
            if mode == "wb":
                return io.BufferedWriter(Writer(path, "w"), 512)
            return usual(path, mode, *more, **named)

        monkeypatch.setattr(Path, "open", opened)

    def moments(self, work):
        """Makes each of some reads of `work` fail in turn."""
        self.reads, self.failing = 0, None
        work()
        for count in sorted({*np.linspace(1, self.reads, 12, dtype=int), self.reads - 1}):
            self.reads, self.failing = 0, count
            yield


@pytest.fixture
def disk(monkeypatch):
    return Disk(monkeypatch)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TIMBRE_JAX_CACHE", str(tmp_path / "cache"))
    (tmp_path / "sounds").mkdir()
    soundfile.write(tmp_path / "sounds" / "a.wav", SOUND, 16_000)
    return tmp_path / "sounds"


def stored_lengths(found):
    return features.cached_features(lambda sound, _: sound[:, None], found, {}, "").lengths.tolist()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_read_is_named(suffix, tmp_path, disk):
    soundfile.write(path := tmp_path / f"a{suffix}", SOUND, 16_000)
    for _ in disk.moments(lambda: audio.read_mono(path)):
        with pytest.raises(InputError, match=f"a{suffix}: Input/output error$"):
            audio.read_mono(path)


def interrupted(work, at_call):
    """Sends Ctrl-C as some Python function starts. Returns how many started."""
    calls = itertools.count(1)

    def count(frame, event, _):
        if event == "call" and next(calls) == at_call:
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.setprofile(count)
    try:
        work()
    finally:
        sys.setprofile(None)
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    return next(calls) - 1


def assert_stops_at_any_time(work):
    work()  # The first time has imports and caches to fill.
    for call in np.linspace(0.05, 0.9, 15) * interrupted(work, None):
        with pytest.raises(KeyboardInterrupt):
            interrupted(work, int(call) + 1)


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".ogg"])
def test_ctrl_c_stops_a_read(suffix, tmp_path):
    soundfile.write(path := tmp_path / f"a{suffix}", SOUND, 16_000)
    assert_stops_at_any_time(lambda: audio.read_channels(path))


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".mp3"])
def test_ctrl_c_stops_a_write_and_leaves_no_part(suffix, tmp_path):
    def write():
        (tmp_path / f"a{suffix}").unlink(missing_ok=True)
        audio.write(tmp_path / f"a{suffix}", SOUND, 16_000)

    assert_stops_at_any_time(write)
    assert all(len(soundfile.read(path)[0]) == len(SOUND) for path in tmp_path.iterdir())


def test_ctrl_c_stops_encoding_in_memory():
    assert_stops_at_any_time(lambda: audio.encode(SOUND[:, 0], 16_000, "FLAC"))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_is_named_and_the_earlier_file_is_kept(suffix, tmp_path, disk):
    audio.write(path := tmp_path / f"a{suffix}", SOUND, 16_000)
    earlier = path.read_bytes()
    for disk.room in (0, len(earlier) // 2, len(earlier) - 1):
        with pytest.raises(InputError, match=f"a{suffix}: cannot be written: No space left"):
            audio.write(path, SOUND, 16_000)
        assert [own.read_bytes() for own in tmp_path.iterdir()] == [earlier]


def test_a_full_disk_names_any_other_output(tmp_path, disk):
    disk.room = 0
    with pytest.raises(OSError) as raised:
        files.write_whole(tmp_path / "a.html", "text")
    assert raised.value.filename == str(tmp_path / "a.html")


def test_a_failed_read_is_not_stored(folder, disk):
    found = sounds.open_sounds(str(folder))
    for _ in disk.moments(found[0].read):
        with pytest.raises(InputError, match="Input/output error"):
            stored_lengths(found)
    disk.failing = None
    assert stored_lengths(found) == [len(SOUND)]


@pytest.mark.parametrize("length", [None, 0, 5000], ids=["gone", "empty", "half copied"])
def test_what_a_file_was_for_a_moment_is_not_stored(length, folder):
    found, whole = sounds.open_sounds(str(folder)), (path := folder / "a.wav").read_bytes()
    path.unlink() if length is None else path.write_bytes(whole[:length])
    with pytest.raises(InputError, match="a.wav: (no such file|changed while)"):
        stored_lengths(found)
    path.write_bytes(whole)
    assert stored_lengths(sounds.open_sounds(str(folder))) == [len(SOUND)]


def test_stored_features_that_are_cut_short_while_in_use_are_named(folder):
    stored = features.cached_features(lambda x, _: x[:, None], sounds.open_sounds(folder), {}, "")
    (rows,) = (cache.cache_folder() / "features").glob("*.rows")
    os.truncate(rows, 8)
    with pytest.raises(OSError, match="cut short"):
        stored.read(0)


def test_a_file_that_could_not_be_hashed_is_skipped_just_once(folder, monkeypatch):
    def fail(*_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    with monkeypatch.context() as patch:
        patch.setattr("hashlib.file_digest", fail)
        found = sounds.open_sounds(str(folder))
    with pytest.warns(InputWarning, match="skipped .*a.wav: Input/output error"):
        assert stored_lengths(found) == [0]  # Its key would fit any other file of that name.
    assert stored_lengths(sounds.open_sounds(str(folder))) == [len(SOUND)]


def test_features_from_a_reader_that_stored_parts_are_not_used(folder):
    found = sounds.open_sounds(str(folder))
    index = cache.cache_folder() / "features" / f"{sounds.fingerprint(found, [3, {}])}.json"
    part = {"lengths": [10], "messages": [[]], "width": 1, "dtype": "<f4", "bytes": 40}
    files.write_whole(index, json.dumps(part))
    files.write_whole(index.with_suffix(".rows"), bytes(40))
    assert stored_lengths(found) == [len(SOUND)]
