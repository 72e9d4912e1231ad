import numpy as np
import pytest
import soundfile

from tests.support import tone
from timbre_jax import InputError, InputWarning
from timbre_jax.data import audio

CLEAN = tone(440, [0.4, 0.2]).astype(np.float32)


@pytest.mark.parametrize(
    ("container", "subtype", "tolerance"),
    [
        ("WAV", "PCM_U8", 1e-2),
        ("WAV", "PCM_24", 1e-6),
        ("WAV", "DOUBLE", 1e-7),
        ("WAVEX", "PCM_32", 1e-6),
        ("AIFF", "PCM_16", 1e-4),
        ("FLAC", "PCM_16", 1e-4),
        ("OGG", "VORBIS", 2e-2),
        ("MP3", "MPEG_LAYER_III", 2e-2),
    ],
)
def test_each_format_reads_in_stereo_whatever_its_name(tmp_path, container, subtype, tolerance):
    soundfile.write(
        tmp_path / "é a.wav", np.stack([CLEAN] * 2, 1), 16_000, subtype, format=container
    )
    sound, rate = audio.read_mono(tmp_path / "é a.wav")
    assert rate == 16_000 and np.abs(sound - CLEAN).mean() < tolerance


@pytest.mark.parametrize(
    "channels",
    [[CLEAN, -CLEAN], [CLEAN] * 6, [CLEAN + 0.3], [CLEAN, -CLEAN, CLEAN]],
    ids=["out of phase", "surround", "offset", "one inverted"],
)
def test_odd_channels_give_the_clean_sound(tmp_path, channels):
    soundfile.write(tmp_path / "a.wav", np.stack(channels, 1), 16_000, "FLOAT")
    np.testing.assert_allclose(audio.read_mono(tmp_path / "a.wav")[0], CLEAN, atol=1e-4)


def test_peaks_above_one_are_kept_and_nan_is_silence(tmp_path):
    soundfile.write(tmp_path / "a.wav", [3.0, np.nan, -np.inf], 8000, "FLOAT")
    with pytest.warns(InputWarning, match="2 NaN"):
        assert audio.read_mono(tmp_path / "a.wav")[0].tolist() == [3, 0, 0]


@pytest.mark.parametrize(("content", "cause"), [(b"", "empty"), (b"hello" * 99, "cannot be read")])
def test_an_unreadable_file_is_named(tmp_path, content, cause):
    (tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(InputError, match=f"a.wav.*{cause}"):
        audio.read_mono(tmp_path / "a.wav")


def test_folders_are_searched_in_depth_without_litter_or_loops(tmp_path):
    for name in ("a/b/One.WAV", "two.Flac", "a/._One.wav", "__MACOSX/x.wav", "notes.txt"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "a" / "loop").symlink_to(tmp_path)
    assert [path.name for path in audio.find_audio([tmp_path])] == ["One.WAV", "two.Flac"]


def test_a_blip_loses_an_offset_but_not_its_own_mean(tmp_path):
    blip = 0.5 * np.hanning(400)
    for offset in (0, 0.2):
        soundfile.write(tmp_path / "a.wav", np.pad(blip, 300) + offset, 16_000, "FLOAT")
        np.testing.assert_allclose(
            audio.read_mono(tmp_path / "a.wav")[0], np.pad(blip, 300), atol=1e-6
        )
    soundfile.write(tmp_path / "a.wav", blip, 16_000, "FLOAT")
    np.testing.assert_allclose(audio.read_mono(tmp_path / "a.wav")[0], blip, atol=1e-6)
