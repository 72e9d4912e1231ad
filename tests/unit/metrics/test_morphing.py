import librosa
import numpy as np
import pytest

from tests.support import tone
from timbre_jax.metrics import morphing

STRAIGHT = np.linspace([1.0], [5.0], 9)


def test_a_straight_path_has_no_error():
    assert morphing.nonlinearity(STRAIGHT) == pytest.approx(0)
    assert morphing.nonsmoothness(STRAIGHT) == pytest.approx(0)
    assert morphing.largest_step_share(STRAIGHT) == pytest.approx(1 / 8)


def test_one_bump_gives_equations_7_and_8():
    bumped = STRAIGHT + 3 * np.eye(9)[:, [4]]
    assert morphing.nonlinearity(bumped) == pytest.approx(np.sqrt(9 / 9))
    assert morphing.nonsmoothness(bumped) == pytest.approx(np.sqrt((9 + 36 + 9) / 7) / 64)


def test_a_switch_is_all_one_step():
    assert morphing.largest_step_share(1.0 * (STRAIGHT > 3)) == 1


def test_ratios_are_taken_for_each_feature_and_then_averaged():
    baseline = np.tile([1.0, 1000.0, 0.0], (10, 1))
    assert morphing.error_ratio(baseline * [0.2, 0.6, 1], baseline) == pytest.approx((0.4,) * 3)


def test_the_interval_is_as_wide_as_theory_says():
    errors = np.random.default_rng(0).normal(1, 0.2, (400, 1))
    ratio = morphing.error_ratio(errors, np.full((400, 1), 2.0))
    assert ratio.high - ratio.low == pytest.approx(2 * 1.96 * 0.1 / 20, rel=0.15)
    assert ratio.low < ratio.value < ratio.high


def test_leap_is_its_definition_with_librosa():
    sounds = np.stack([tone(f0, (1, 0.5), 0.5) for f0 in (200, 230, 500, 520)]).astype(np.float32)
    power = librosa.feature.melspectrogram(
        y=sounds, sr=16_000, n_fft=1024, hop_length=512, n_mels=64
    )
    for in_decibels, levels in (
        (False, power**0.25),
        (True, librosa.power_to_db(power, top_db=60)),
    ):
        steps = [np.linalg.norm(b - a) for a, b in zip(levels, levels[1:], strict=False)]
        expected = max(steps) / np.linalg.norm(levels[-1] - levels[0])
        found = morphing.leap(morphing.mel_powers(sounds, 16_000), in_decibels)
        assert found == pytest.approx(expected, rel=1e-3)


def test_a_switch_leaps_all_the_way_and_even_steps_an_eighth():
    def leap(gains):
        return morphing.leap(
            morphing.mel_powers(np.outer(gains, tone(300, sample_rate=44_100)), 44_100)
        )

    assert leap([1] * 4 + [0.2] * 5) == pytest.approx(1)
    assert leap(np.linspace(1, 0.2, 9) ** 2) == pytest.approx(0.125, rel=0.01)
    assert leap([1, 1, 1]) == 0 and leap([1, 0, 1]) == pytest.approx(0.5)
