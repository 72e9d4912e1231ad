import numpy as np
import pytest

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
