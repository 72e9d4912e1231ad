"""A sound that is streamed in small pieces gives what it gives when held whole."""

import numpy as np
import pytest
import soundfile

from tests.support import tone
from timbre_jax.data import audio
from timbre_jax.dsp import disk_arrays


@pytest.fixture
def whole_and_streamed(tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    notes = np.concatenate([tone(f0, [0.3, 0.2, 0.1], 1.1, 48_000) for f0 in (220, 330, 247)])
    notes *= np.hanning(len(notes))
    noise = np.random.default_rng(0).normal(0, 0.003, len(notes))
    soundfile.write("in.wav", np.stack([notes + noise + 0.1, -0.5 * notes], 1), 48_000)

    def both(command, *flags, suffix):
        assert run(command, "in.wav", *flags, f"--out=whole{suffix}")[0] == 0
        monkeypatch.setattr(audio, "HELD_SAMPLES", 0)
        monkeypatch.setattr(disk_arrays, "PIECE_SAMPLES", 7001)
        monkeypatch.setattr(
            disk_arrays.DiskArray, "__array__", lambda *_, **__: pytest.fail("it was held")
        )
        page = ["--page=page.html"] * (suffix == ".wav")
        assert run(command, "in.wav", *flags, *page, f"--out=streamed{suffix}")[0] == 0
        return f"whole{suffix}", f"streamed{suffix}"

    return both


@pytest.mark.slow
@pytest.mark.parametrize("words", ["shift --by=warm=0.5", "shift --by=warm=0", "transfer"])
def test_sounds(whole_and_streamed, words):
    names = whole_and_streamed(*words.split(), suffix=".wav")
    whole, streamed = (soundfile.read(name)[0] for name in names)
    assert abs(whole).max() > 0.05
    # The DC offset is rounded differently in pieces, and a synthesizer's phase adds that up.
    np.testing.assert_allclose(streamed, whole, atol=3e-4 if words == "transfer" else 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("words", ["score", "describe --only=toolbox,brightness,jitter"])
def test_tables(whole_and_streamed, words):
    names = whole_and_streamed(*words.split(), suffix=".csv")
    whole, streamed = (np.loadtxt(name, str, delimiter=",")[1, 1:].astype(float) for name in names)
    np.testing.assert_allclose(streamed, whole, rtol=1e-3, atol=1e-5)


def test_a_long_file_is_read_as_a_disk_array_only_if_asked(tmp_path, monkeypatch):
    sound = np.random.default_rng(0).uniform(-1, 1, (5000, 2)).astype(np.float32)
    soundfile.write(tmp_path / "a.wav", sound, 8000, "FLOAT")
    monkeypatch.setattr(audio, "HELD_SAMPLES", 9999)
    assert isinstance(audio.read_channels(tmp_path / "a.wav")[0], np.ndarray)
    on_disk, _ = audio.read_channels(tmp_path / "a.wav", streams=True)
    assert isinstance(on_disk, disk_arrays.DiskArray)
    for span in (slice(None), slice(17, 300), slice(4990, 6000), slice(7000, 8000)):
        np.testing.assert_array_equal(on_disk[span], sound[span])
