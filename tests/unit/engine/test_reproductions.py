import numpy as np
import pytest
import scipy.stats

from timbre_jax.engine.reproduce import verdicts
from timbre_jax.engine.reproduce.experiments import Claim
from timbre_jax.engine.reproduce.verdicts import Estimate, Reproduction, judge

PAPERS = ["spinvae", "perceptual_vae", "descriptor_vae", "vq_timbre", "xamrt"]


def test_the_interval_is_students():
    values = [0.3, 0.5, 0.45, 0.7]
    found, expected = Estimate.of(values), scipy.stats.ttest_1samp(values, 0).confidence_interval()
    np.testing.assert_allclose([found.mean - found.margin, found.mean + found.margin], expected)


@pytest.mark.parametrize(
    ("limits", "differences", "word"),
    [
        ({}, [[1.0, 1.1, 1.2]], "holds"),
        ({}, [[-1.0, -1.1, -1.2]], "does not hold"),
        ({}, [[0.0, 0.0, 0.0]], "does not hold"),
        ({}, [[1.0, 0.1, 2.0]], "cannot tell"),
        ({}, [[5.0]], "cannot tell"),
        ({}, [[1.0], [1.1], [1.2]], "holds"),
        ({}, [[1.0], [1.1], [1.2], []], "cannot tell"),
        ({"above": -1, "below": 1}, [[0.0, 0.1, -0.1]], "holds"),
        ({"above": -1, "below": 1}, [[2.0, 2.1, 2.2]], "does not hold"),
        ({"untested_because": "no listeners"}, [[1.0, 1.1, 1.2]], "cannot tell"),
    ],
)
def test_a_verdict_needs_the_whole_interval(limits, differences, word):
    assert judge(Claim("", **limits), differences).word == word


@pytest.mark.parametrize("pipeline", PAPERS)
@pytest.mark.parametrize("size", ["quick", "default", "paper"])
def test_every_run_has_a_valid_config_and_is_planned_once(pipeline, size, tmp_path):
    study = verdicts.load_study(pipeline, size, "")
    trials = Reproduction(study, {}, 1, tmp_path).trials(study.exhibits)
    assert len({repr(trial.config) for trial in trials}) == len(trials) > 0
    assert all(len(row.cells) == len(one.columns) for one in study.exhibits for row in one.rows)


@pytest.mark.parametrize("spreads", [(1, 0.1, 1), (0.02, 1, 1), (0.1, 1, 0.3)])
def test_the_interval_over_seeds_and_items_covers_the_truth(spreads):
    rng, shapes = np.random.default_rng(0), ((3, 1), (1, 50), (3, 50))
    draws = (sum(map(rng.normal, [0] * 3, spreads, shapes)) for _ in range(500))
    found = [*map(Estimate.over_seeds_and_items, draws)]
    assert 0.91 < np.mean([abs(x.mean) < x.margin for x in found]) < 0.99
