"""`differentiable` against `describe`, which cuts and sorts in NumPy, and against differences."""

import re
import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import soundfile

from tests.support import ROOT, tone
from timbre_jax import InputError
from timbre_jax.descriptors import curves, describe, differentiable, traced

RATE = 16_000
TIME = np.arange(RATE // 2) / RATE
NOISE = np.random.default_rng(0).normal(0, 0.1, len(TIME))
SWELL = np.minimum(TIME / 0.08, np.exp(-4 * (TIME - 0.08))) * (1 + 0.1 * np.sin(50 * TIME))
NOTE = SWELL * tone(220, 0.4 / np.arange(1, 25), 0.5) + NOISE / 100
# One band and one range stand for the rest, which would only take time to compile.
SOME = [name for name in traced.NAMES if not re.search(r"_\d|_iqr", name)]
SOME += ["mfcc_1_median", "spectral_contrast_2_iqr"]


@jax.jit
def total_and_gradient(audio):
    def total(audio):
        values = differentiable(audio, RATE, SOME)
        return sum(values.values()), values

    return jax.grad(total, has_aux=True)(audio)


@pytest.mark.parametrize(
    "audio",
    [NOTE, NOTE * (TIME < 0.3), NOTE * (TIME > 0.2), NOTE * (TIME < 0.015), NOISE + 0.3],
    ids=["note", "padded", "late", "blip", "offset noise"],
)
def test_values_are_those_of_describe(audio):
    values, expected = total_and_gradient(audio)[1], describe(audio, RATE, SOME)
    assert values.pop("brightness") == pytest.approx(expected.pop("brightness"), abs=0.3)
    assert values == pytest.approx(expected, rel=5e-3, abs=1e-7)


def test_silence_gives_zeros_and_odd_sounds_give_finite_gradients():
    for silence in (0 * TIME, 0 * TIME + 0.5, np.nan * TIME):
        gradient, values = total_and_gradient(silence)
        assert not gradient.any() and not any(values.values())
    gap, click = np.abs(TIME - 0.25) > 0.15, np.eye(1, len(TIME), 4000)[0]
    for audio in (gap * NOTE, gap * NOISE, click, np.sign(TIME - 0.25), tone(1000, seconds=0.5)):
        for gain in (1e-8, 1, 3e4):
            gradient, values = total_and_gradient(gain * audio)
            assert np.isfinite(np.hstack([*values.values(), gradient])).all() and gradient.any()


def test_gradients_match_differences_under_vmap():
    names = [
        "attack",
        "temporal_centroid",
        "spectral_centroid_mean",
        "rms_envelope_median",
        "brightness",
    ]

    def measure(amount):
        changed = NOTE + amount * (1 - 4 * TIME) * np.gradient(NOTE) + amount * TIME * NOTE
        return jnp.stack([*differentiable(changed, RATE, names).values()])

    values, slopes = jax.vmap(lambda x: jax.jvp(measure, (x,), (1.0,)))(
        0.5 + np.array([-0.01, 0, 0.01])
    )
    np.testing.assert_allclose(slopes[1], (values[2] - values[0]) / 0.02, rtol=0.05)


def test_a_mean_takes_batches_and_high_rates():
    sounds = np.stack([tone(hertz, [0.5], 0.1, 96_000) for hertz in (500, 3000)])
    (means,) = differentiable(sounds[None], 96_000, "spectral_centroid_mean").values()
    expected = [
        curves(s, 96_000, "spectral_centroid")["spectral_centroid"][1].mean() for s in sounds
    ]
    np.testing.assert_allclose(means, [expected], rtol=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: differentiable(NOTE, RATE, "roughness"), "roughness has no useful gradient"),
        (lambda: differentiable(NOTE, RATE, "brihgtness"), "did you mean brightness"),
        (lambda: differentiable(NOTE.astype(np.int16), RATE), "must hold floats"),
        (lambda: differentiable(np.stack([NOTE, NOTE], 1), RATE), r"\(samples, channels\)"),
        (lambda: jax.jit(differentiable)(NOTE, RATE), "static argument"),
        (lambda: jax.jit(lambda x: describe(x, RATE))(NOTE), "descriptors.differentiable"),
        (lambda: jax.grad(lambda x: describe([x], RATE))(NOTE), "descriptors.differentiable"),
        (lambda: jax.jit(lambda x: curves(x, RATE))(NOTE), "descriptors.differentiable"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.slow
def test_the_example_brightens_at_the_same_level(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "docs" / "examples" / "brighten.py"))
    sounds = [soundfile.read(f"pluck_{name}.wav")[0] for name in ("before", "after")]
    assert np.diff(describe(sounds, RATE, "brightness")["brightness"]) == pytest.approx(15, abs=0.5)
    assert sounds[1].std() == pytest.approx(sounds[0].std(), rel=0.1)
