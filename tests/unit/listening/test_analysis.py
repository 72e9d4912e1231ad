"""On simulated listeners, each analysis finds what was planted, and nothing in random answers."""

import csv

import numpy as np
import pytest
import scipy.spatial

from tests.unit.listening import simulated
from timbre_jax.data.table_reading import read_table
from timbre_jax.listening import choices, verbalization
from timbre_jax.studio import listening_tests


@pytest.fixture
def analyse(tmp_path):
    def analyse(rows):
        with (tmp_path / "in.csv").open("w", newline="") as stream:
            csv.writer(stream).writerows(rows)
        return listening_tests.analyse(tmp_path / "in.csv", tmp_path / "out")

    return analyse


def rng(seed=0):
    return np.random.default_rng(seed)


def test_the_jaccard_matrices_agree_with_scipy():
    used = rng().random((4, 3, 6)) < 0.5
    used[..., 0] = True
    within, between = verbalization.jaccard_distances(np.argwhere(used))
    every = scipy.spatial.distance.cdist(*[used.reshape(12, 6)] * 2, "jaccard").reshape(4, 3, 4, 3)
    np.testing.assert_allclose(within, np.einsum("ikjk->ij", every) / 3, atol=1e-12)
    np.testing.assert_allclose(between, (every.sum((1, 3)) - 3 * within) / 6, atol=1e-12)


def test_synonyms_are_clustered(analyse):
    found = analyse(simulated.words(rng()))
    assert {frozenset(c["expressions"]) for c in found["clusters"]} == set(
        map(frozenset, simulated.SYNONYMS)
    )
    assert sum(cluster["frequency"] for cluster in found["clusters"]) == pytest.approx(2)
    assert found["clusters"][0]["transversality"] == 1 and found["p"] < 0.01
    assert analyse(simulated.words(rng(), is_random=True))["p"] > 0.05


def test_ratings_come_from_the_reliable_majority(analyse, tmp_path):
    rows, truth = simulated.ratings(rng())
    found = analyse(rows)["words"]["metallic"]
    assert found["chosen_listeners"] == [f"L{number:02d}" for number in range(20)]
    assert found["kept"] <= 31 and found["clusters"][0]["between"] > 0.9 > found["between"]
    np.testing.assert_allclose(
        read_table(tmp_path / "out" / "ratings.csv").numbers("metallic"), truth, atol=0.08
    )
    random = analyse(simulated.ratings(rng(), is_random=True)[0])["words"]["metallic"]
    assert random["kept_share"] < 0.2 and abs(random["within"]) < 0.15


def test_the_ab_test_finds_planted_effects_only(analyse):
    planted = analyse(simulated.choices(rng(), 1.5))["words"]["metallic"]
    assert planted["p"] < 1e-3 and planted["origin_p"] > 0.05 and planted["kappa"] > 0.2
    assert analyse(simulated.choices(rng(), 0, 2.5))["words"]["metallic"]["origin_p"] < 0.01
    assert (
        np.mean(
            [
                analyse(simulated.choices(rng(seed), 0))["words"]["metallic"]["p"] < 0.05
                for seed in range(8)
            ]
        )
        < 0.3
    )
    assert analyse(simulated.choices(rng(), 99))["words"]["metallic"]["p"] is None


def test_the_regression_agrees_with_glmer():
    """The figures are lme4 1.1-31's, for correct ~ 1 + (1 | listener) + (1 | pair)."""
    rows = np.array([(row[0], row[1], row[4]) for row in simulated.choices(rng(), 1.5)[1:]])
    found = choices.mixed_logistic(rows[:, 2], np.ones((len(rows), 1)), rows[:, :2])
    np.testing.assert_allclose(
        [*found.coefficients, *found.errors, *found.variances],
        [1.18675, 0.19906, 0.18840, 0.18082],
        rtol=0.03,
    )
    assert found.log_likelihood == pytest.approx(-200.1353, abs=0.01)


def test_randolphs_kappa_on_known_cases():
    items = np.repeat([0, 1], 4)
    assert choices.randolph_kappa(np.array([1, 1, 1, 1, 0, 0, 0, 0]), items) == 1
    assert choices.randolph_kappa(np.array([1, 1, 1, 0, 1, 0, 0, 0]), items) == 0


def test_morph_ratings(analyse):
    found = analyse(simulated.morphs(rng(), 0.6))
    assert len(found["tests"]) == 3 and all(t["p"] < 0.01 and t["mean"] > 0 for t in found["tests"])
    np.testing.assert_allclose(found["first_component"]["direction"], np.sqrt(0.5), atol=0.06)
    smooth = {name: scales["smooth"] for name, scales in found["correlations"].items()}
    assert smooth["error"]["r"] < -0.7 and smooth["unrelated"]["p"] > 0.05
    assert all(test["p"] > 0.05 for test in analyse(simulated.morphs(rng(1), 0))["tests"])


def test_anothers_files_are_not_replaced(tmp_path, refused):
    (tmp_path / "in.csv").write_text("listener,sound,warm\n1,a,0.5\n2,a,0.3\n")
    (tmp_path / "ratings.csv").write_text("mine")
    assert "was not written by this command" in refused(
        "analyse", tmp_path / "in.csv", f"--out={tmp_path}"
    )
    (tmp_path / "in.csv").write_text("sound,warm\na,0.5\n")
    assert "needs a column named listener" in refused(
        "analyse", tmp_path / "in.csv", f"--out={tmp_path / 'o'}"
    )
