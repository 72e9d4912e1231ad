"""Input past a limit is refused from its size or header. `benchmarks/limits.py` times that."""

import struct

import numpy as np
import pytest
import soundfile

from timbre_jax.commands import table_files
from timbre_jax.data import audio, table_formats


def write_hollow(path, size, start=b""):
    with path.open("wb") as stream:
        stream.write(start)
        stream.truncate(size)


def write_silence(path, seconds, channels=1, rate=8000):
    """An 8-bit WAV that takes no room on the disk."""
    size = seconds * rate * channels
    form = struct.pack("<IHHIIHH", 16, 1, channels, rate, rate * channels, channels, 8)
    head = b"RIFF" + struct.pack("<I", size + 36) + b"WAVEfmt " + form
    write_hollow(path, size + 44, head + b"data" + struct.pack("<I", size))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("words", "sound", "message"),
    [
        (["describe"], (140_000,), "limit of 1,073,741,824 samples"),
        (["transfer", "--out=o.wav"], (140_000,), "limit of 1,073,741,824 samples"),
        (["shift", "--by=warm=1", "--out=o.wav"], (70_000, 4), "limit of 536,870,912 samples"),
        (["shift", "--by=warm=1", "--out=o.wav"], (1, 65), "65 channels"),
        (["shift", "--by=warm=1", "--method=phase", "--out=o.wav"], (301,), "300 seconds"),
        (["reshape", "--attack=0.1", "--out=o.wav"], (61,), "60 seconds"),
        (["blend", "in.wav", "--out=o.wav"], (301,), "300 seconds"),
        (["train", "--config=xamrt", "--config.data.path"], (36_001,), "10 hours"),
        (["score"], (1, 1, 4000), "outside 8,000 to 192,000 Hz"),
    ],
)
def test_a_sound_is_refused_undecoded(tmp_path, monkeypatch, refused, words, sound, message):
    write_silence(tmp_path / "in.wav", *sound)
    monkeypatch.setattr(soundfile.SoundFile, "read", lambda *_, **__: pytest.fail("it was decoded"))
    line = refused(*words, "in.wav")
    assert "in.wav" in line and message in line


def test_a_stream_that_states_no_length_is_counted(tmp_path, monkeypatch, refused):
    soundfile.write("in.wav", np.zeros(2000), 8000)
    monkeypatch.setattr(audio, "_length", lambda _: 0)
    monkeypatch.setattr(audio, "MAX_SAMPLES", 1000)
    assert "limit of 1,000 samples" in refused("describe", "in.wav")


def test_large_files_and_folders(tmp_path, refused):
    (tmp_path / "banks").mkdir()
    for name, megabytes in (
        ("a.syx", 257),
        ("a.csv", 65),
        ("banks/a.syx", 130),
        ("banks/b.syx", 130),
    ):
        write_hollow(tmp_path / name, megabytes * 2**20)
    assert "limit of 256 MB" in refused("map", "a.syx", "--out=out")
    assert "limit of 256 MB" in refused("map", "banks", "--out=out")
    assert "limit of 64 MB" in refused("analyse", "a.csv", "--out=out")
    assert "limit of 64 MB" in refused("listen", "a.csv")


def test_large_tables(tmp_path, refused):
    (tmp_path / "a.csv").write_text("a,b\n" + "1,2\n" * (table_formats.MAX_CELLS // 2))
    assert "limit of 10,000,000 cells" in refused("analyse", "a.csv", "--out=out")
    rows = "".join(f"L{number},{number}.wav,1\n" for number in range(4000))
    (tmp_path / "a.csv").write_text(f"listener,sound,warm\n{rows}")
    assert "4,000 listeners of 4,000 sounds" in refused("analyse", "a.csv", "--out=out")


def test_running_out_of_memory_is_one_line(monkeypatch, run):
    soundfile.write("in.wav", np.zeros(2000), 8000)
    monkeypatch.setattr(table_files, "write_by_sound", lambda *_: np.zeros(2**55))
    code, _, errors = run("describe", "in.wav")
    assert code == 1 and errors.startswith("error: out of memory") and errors.count("\n") == 1
