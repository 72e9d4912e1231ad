"""What lies in the pauses decides no summary."""

import csv
import io

import jax
import librosa
import numpy as np
import pytest
import soundfile

import timbre_jax
from tests.unit.recordings.sounds import BACKGROUNDS, RATE, SAWTOOTH, background, note, with_pauses
from timbre_jax import descriptors
from timbre_jax.dsp import disk_arrays
from timbre_jax.pipelines import xamrt
from timbre_jax.search.recordings import find_note
from timbre_jax.synths.interface import Note

NOTE = note(233)
CLEAN = with_pauses(NOTE)
NOISY = [with_pauses(NOTE, kind, under_db) for kind in BACKGROUNDS for under_db in (20, 50)]
PARTIALS_HZ = 233 * np.arange(1, 34)
KNOWN = {
    "f0_median": 233,
    "rms_envelope_median": 0.1,
    "spectral_centroid_median": np.average(PARTIALS_HZ, weights=SAWTOOTH[:33]),
}


def test_describe_gives_the_notes_own_values():
    others = ["release", "mfcc_0_median", "brightness", "depth"]
    expected = KNOWN | descriptors.describe(CLEAN, RATE, others)
    for audio in (*NOISY, NOISY[1] + 0.2, disk_arrays.record([NOISY[5]])):
        assert descriptors.describe(audio, RATE, expected) == pytest.approx(expected, 0.05, 0.01)


@pytest.mark.slow
def test_differentiable_does_too_and_has_no_gradient_in_the_pauses():
    def measure(audio):
        values = descriptors.differentiable(audio, RATE, KNOWN)
        return values["spectral_centroid_median"], values

    gradients, values = jax.jit(jax.vmap(jax.grad(measure, has_aux=True)))(np.stack(NOISY))
    for name, expected in KNOWN.items():
        np.testing.assert_allclose(values[name], expected, rtol=0.05)
    assert (abs(gradients[:, : RATE // 2]).max(1) < 1e-3 * abs(gradients).max(1)).all()


@pytest.mark.parametrize(
    "soft",
    [
        note(330, seconds=2),
        np.concatenate([note(hertz, seconds=0.5) for hertz in (330, 370, 415, 440)]),
        note(330, seconds=2) + note(392, seconds=2) + note(466, seconds=2),
    ],
    ids=["note", "tune", "chord"],
)
def test_soft_playing_is_no_pause(soft):
    values = descriptors.describe(np.append(NOTE, soft / 30), RATE, "rms_envelope_median")
    assert values["rms_envelope_median"] == pytest.approx(soft.std() / 30, rel=0.15)


def test_the_spinvae_convention_and_curves_keep_the_pauses():
    values = descriptors.describe(NOISY[1], RATE, "f0_median", convention="spinvae")
    assert values["f0_median"] == pytest.approx(50, abs=1)
    assert descriptors.curves(NOISY[1], RATE, "f0")["f0"].values[0] == pytest.approx(50, abs=1)


def test_the_embedding_and_the_words_are_the_notes():
    own, other, *noisy = descriptors.embed([CLEAN, note(233, SAWTOOTH**1.5), *NOISY], RATE)
    assert np.linalg.norm(noisy - own, axis=1).max() < 0.15 * np.linalg.norm(other - own)
    words = timbre_jax.load("perceptual-synth")
    for audio in NOISY[::2]:
        assert words.score(audio, RATE) == pytest.approx(words.score(CLEAN, RATE), abs=0.03)


def test_the_octave_of_a_transfer_is_the_notes():
    played = timbre_jax.load("vq-cello").transfer(NOISY[3], RATE, octave="auto")
    f0_hz = librosa.yin(played[RATE : RATE + len(NOTE)], fmin=100, fmax=1000, sr=RATE)
    assert np.median(f0_hz) == pytest.approx(233, rel=0.01)


@pytest.mark.filterwarnings("error")
def test_match_finds_the_note():
    clean, *noisy = (
        find_note(x, RATE, Note(56, 75, 3, 4, RATE), None, None) for x in (CLEAN, *NOISY)
    )
    for found in noisy:
        assert found.note.pitch == 58
        assert found.note.held_seconds == pytest.approx(clean.note.held_seconds, abs=0.02)
        assert not found.audio[len(NOTE) + 400 :].any()


def test_reshape_edits_the_note_and_leaves_the_pauses():
    model, own = timbre_jax.load("descriptor-orchestra"), slice(RATE, RATE + len(NOTE))
    for audio in NOISY[::2]:
        output = model.reshape(audio, RATE, centroid=0.7)
        before, after = (librosa.feature.spectral_centroid(y=x[own]) for x in (audio, output))
        assert np.median(after / before) == pytest.approx(0.7, rel=0.05)
        np.testing.assert_allclose(output[: RATE // 2], audio[: RATE // 2], atol=1e-3)


def test_find_is_not_drawn_to_the_background(tmp_path):
    soundfile.write(tmp_path / "same.wav", with_pauses(NOTE, "rumble", 20), RATE)
    soundfile.write(tmp_path / "other.wav", with_pauses(note(233, SAWTOOTH**1.1), "hiss", 20), RATE)
    soundfile.write(tmp_path / "hiss.wav", background("hiss", RATE, 0), RATE)
    (name, nearest), (_, second), _ = xamrt.index(str(tmp_path)).rank(NOISY[4], RATE)
    assert "same" in name and nearest < second / 2


@pytest.mark.slow
@pytest.mark.parametrize(("descriptor", "kind"), [("f0", "buzz"), ("centroid", "hiss")])
def test_follow_bridges_the_pauses(descriptor, kind, tmp_path, run):
    soundfile.write(
        like := tmp_path / "like.wav", with_pauses(note(233, SAWTOOTH**2), kind, 40), RATE
    )
    assert run("follow", descriptor, f"--like={like}", f"--out={tmp_path / 'out.wav'}")[0] == 0
    played, rate = soundfile.read(tmp_path / "out.wav")
    name = "f0_median" if descriptor == "f0" else "spectral_centroid_median"
    parts = [played[: rate // 2], played[rate : rate * 3 // 2]]
    pause, held = descriptors.describe(parts, rate, name)[name]
    assert pause == pytest.approx(held, rel=0.15)


@pytest.mark.slow
def test_a_morph_scores_the_same_with_hum_in_one_step(tmp_path, run):
    for folder, kind in ("clean", None), ("hum", "buzz"):
        (tmp_path / folder).mkdir()
        for step, power in enumerate((1, 1.3, 2)):
            audio = with_pauses(note(233, SAWTOOTH**power), kind if step == 1 else None, 40)
            soundfile.write(tmp_path / folder / f"{step}.wav", audio, RATE, "FLOAT")
    printed = run("score-morph", tmp_path / "clean", tmp_path / "hum")[1]
    clean, hum = np.array([row[2:] for row in csv.reader(io.StringIO(printed))][1:], float)
    np.testing.assert_allclose(hum, clean, rtol=0.05)
