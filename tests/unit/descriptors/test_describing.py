import hypothesis
import hypothesis.strategies as st
import jax
import numpy as np
import pytest

from tests.support import tone
from timbre_jax import InputError
from timbre_jax.descriptors import NAMES, UNITS, audiocommons, catalog, curves, describe, harmonic

RATE = 16_000
PLUCK = (tone(220, [0.5, 0.3, 0.1]) * np.exp(-np.arange(RATE) / 4000)).astype(np.float32)
NOISE = np.random.default_rng(0).normal(0, 0.1, RATE).astype(np.float32)


def test_the_default_is_46_and_8():
    assert tuple(describe(PLUCK, RATE)) == NAMES
    assert (len(catalog.TOOLBOX), len(NAMES)) == (46, 54)


def test_a_result_ignores_the_rest_of_the_batch_and_its_padding():
    alone = describe(PLUCK[:9000], RATE)
    ragged = describe([NOISE, PLUCK[:9000]], RATE)
    padded = describe(np.stack([NOISE, PLUCK]), RATE, lengths=[RATE, 9000])
    for batch in (ragged, padded):
        assert {name: values[1] for name, values in batch.items()} == alone
    assert describe(np.pad(PLUCK[:9000], (0, 5000)), RATE, "toolbox").items() <= alone.items()


def test_a_subset_runs_only_its_own_analyses(monkeypatch):
    monkeypatch.delattr(audiocommons, "describe")
    monkeypatch.delattr(harmonic, "frame_descriptors")
    expected = ["attack", "spectral_centroid_median", "spectral_centroid_iqr"]
    assert list(describe(PLUCK, RATE, ["attack", "spectral_centroid"])) == expected


def test_new_lengths_compile_nothing(caplog):
    describe(PLUCK, RATE)
    with jax.log_compiles():
        for length in (50, 3001, 47_777, 100_000):
            describe(np.resize(PLUCK, length), RATE)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(PLUCK[:3])
        assert "Compiling" in caplog.text


def test_silence_is_all_zeros():
    for silence in (np.zeros(RATE), np.full(100, np.nan), np.ones(1)):
        assert describe(silence, RATE, "all") == dict.fromkeys(UNITS, 0.0)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@hypothesis.settings(max_examples=60)
@hypothesis.given(
    st.lists(
        st.tuples(st.sampled_from("pnsc"), st.integers(1, 6000), st.sampled_from([1e-7, 1, 3e4])),
        min_size=1,
        max_size=4,
    )
)
def test_odd_sounds_give_finite_values(parts):
    sources = {"p": PLUCK, "n": NOISE, "s": 0 * NOISE, "c": np.eye(1, RATE)[0]}
    audio = np.concatenate([gain * sources[kind][:length] for kind, length, gain in parts])
    assert np.isfinite(list(describe(audio, RATE, "all").values())).all()


@pytest.mark.parametrize("place", [0, 8000, RATE - 1])
def test_a_click_anywhere_has_a_flat_spectrum(place):
    values = describe(np.eye(1, RATE, place)[0], RATE, "spectral_centroid")
    assert values["spectral_centroid_median"] == pytest.approx(4000, rel=0.05)


def test_integer_samples_are_scaled():
    values = describe((PLUCK * 32768).astype(np.int16), RATE, "rms_envelope")
    assert values == pytest.approx(describe(PLUCK, RATE, "rms_envelope"), rel=1e-3)


def test_curves_are_timed_at_frame_centres():
    seconds, f0_hz = curves(np.concatenate([tone(200), tone(300)]), RATE, "f0")["f0"]
    assert f0_hz[seconds < 0.95] == pytest.approx(200, abs=1)
    assert f0_hz[seconds > 1.05] == pytest.approx(300, abs=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((PLUCK, RATE, "brihgtness"), "did you mean brightness"),
        ((PLUCK, 16), "sample rate of 16 Hz"),
        ((PLUCK[:0], RATE), "some samples"),
        ((np.stack([PLUCK, PLUCK], 1), RATE), r"\(samples, channels\)"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        describe(*arguments)
