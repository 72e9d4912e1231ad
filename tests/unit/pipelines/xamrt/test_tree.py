import jax
import numpy as np
import pytest
import scipy.optimize

from tests.unit.pipelines.xamrt import literal
from timbre_jax import InputError
from timbre_jax.pipelines import xamrt
from timbre_jax.pipelines.xamrt import jackknife, mappings


def clouds(n, m, width, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, width)) * np.geomspace(3, 1, width), 5 + rng.gamma(
        2, size=(m, width)
    )


@pytest.mark.parametrize("threshold", [0, 0.9, 0.99])
@pytest.mark.parametrize("shape", [(90, 70, 3), (60, 60, 10), (200, 9, 2), (30, 40, 1)])
def test_the_tree_is_that_of_figure_2(shape, threshold):
    x, y = clouds(*shape)
    expected = literal.grow(x, y, np.arange(len(x)), np.arange(len(y)))
    expected = literal.prune(x, y, expected, threshold)
    tree = xamrt.fit(x, y, threshold)
    forward, backward = tree.members(x), tree.reversed().members(y)
    for rows, members in literal.leaves(expected):
        assert all(np.array_equal(forward[row], members) for row in rows)
        assert all(np.array_equal(backward[row], rows) for row in members)
        assert np.isin(tree.query(x[rows]), members).all()
        np.testing.assert_allclose(tree.centroid(x[rows])[0], y[members].mean(0), atol=1e-5)
    unseen = clouds(*shape, seed=1)[0][:15]
    for point, members in zip(unseen, tree.members(unseen), strict=True):
        assert np.array_equal(members, literal.query(x, y, expected, point))


@pytest.mark.parametrize("shape", [(2, 2, 5), (2, 7, 3), (30, 11, 4)])
def test_downdates_give_the_jackknifes_stability(shape):
    x, y = clouds(*shape)
    sides = [(points - points.mean(0))[None] for points in (x, y)]
    found = jackknife.stability(sides, np.array([[len(x)], [len(y)]]))
    np.testing.assert_allclose(found, literal.stability(x, y), atol=1e-6)


def test_queries_run_under_jit():
    x, y = clouds(50, 60, 3)
    tree = xamrt.fit(x, y, 0.99)
    np.testing.assert_array_equal(jax.jit(tree.query)(x), tree.query(x))
    centroids = jax.jit(lambda tree, points: tree.centroid(points))(tree, x)
    np.testing.assert_allclose(centroids, tree.centroid(x), atol=1e-5)


def test_the_auto_associative_tree_and_a_shifted_copy_give_the_identity():
    x = clouds(100, 1, 4)[0]
    for tree in (xamrt.fit(x), xamrt.fit(x, 3 * x + 1e6), xamrt.fit(x, x + 7, 0.99)):
        np.testing.assert_array_equal(tree.query(x), np.arange(100))


def test_awkward_sets_get_right_answers():
    x, y = clouds(40, 50, 3)
    assert xamrt.fit(x, y[:1], 0.99).query(x).tolist() == [0] * 40
    assert xamrt.fit(x[:1], y).members(x[0])[0].tolist() == list(range(50))
    assert len(xamrt.fit(np.full((9, 3), 0.1), y, 0.99).normal) == 1
    repeated = xamrt.fit(x.repeat(3, 0), x.repeat(3, 0), 0.99).query(x)
    np.testing.assert_array_equal(repeated // 3, np.arange(40))
    with_constant = [np.pad(points, ((0, 0), (0, 1)), constant_values=0.3) for points in (x, y)]
    assert np.array_equal(
        xamrt.fit(*with_constant).query(with_constant[0]), xamrt.fit(x, y).query(x)
    )


def test_faults_are_named():
    x, y = clouds(5, 6, 3)
    for call, message in (
        (lambda: xamrt.fit(x, y[:, :2]), "x has 3 features and y has 2"),
        (lambda: xamrt.fit(x, np.where(y == y[4, 1], np.nan, y)), "y has a NaN .* row 4"),
        (lambda: xamrt.fit(x[:0], y), "must have shape"),
        (lambda: xamrt.fit(x, y, 2), "prune must be"),
        (lambda: xamrt.fit(x, y).query(x[:, :2]), "the query has 2 features"),
        (lambda: xamrt.match(x, y, "best"), "method must be"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_efficiency_and_the_other_mappings(monkeypatch):
    assert xamrt.efficiency(np.array([0, 1, 2, 3]), 16) == pytest.approx(0.5)
    x, y = clouds(60, 60, 3)
    assert np.array_equal(xamrt.match(x, y, "nearest"), ((x[:, None] - y) ** 2).sum(-1).argmin(1))
    a, b = ((points - points.mean(0)) / points.std(0) for points in (x, y))
    costs = ((a[:, None] - b) ** 2).sum(-1)
    assert np.array_equal(xamrt.match(x, y, "normalized"), costs.argmin(1))
    assert np.array_equal(
        xamrt.match(x, y, "transport"), scipy.optimize.linear_sum_assignment(costs)[1]
    )
    monkeypatch.setattr(mappings, "_EXACT_PAIRS", 400)
    assert np.array_equal(xamrt.match(x, x + 1, "transport"), np.arange(60))
