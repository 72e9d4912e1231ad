import hypothesis
import hypothesis.strategies as st
import numpy as np
import scipy.sparse.csgraph

from timbre_jax.data import splits


@hypothesis.given(st.integers(0, 999), st.integers(0, 5))
def test_groups_match_comparing_every_pair(seed, within):
    rng = np.random.default_rng(seed)
    rows = rng.integers(3, size=(6, 24))[rng.integers(6, size=60)]
    rows = np.where(rng.random(rows.shape) < 0.15, rng.integers(3, size=rows.shape), rows)
    expected = scipy.sparse.csgraph.connected_components((rows[:, None] != rows).sum(-1) <= within)[
        1
    ]
    labels = splits.near_duplicate_groups(rows, within)
    np.testing.assert_array_equal(labels[:, None] == labels, expected[:, None] == expected)


def test_a_split_is_80_10_10_in_whole_groups():
    groups = np.random.default_rng(0).zipf(1.2, 2000) % 700
    split = splits.split_by_group(groups, (0.1, 0.1), seed=0)
    assert list(map(len, split)) == [1600, 200, 200]
    assert sorted(np.concatenate(split)) == list(range(2000))
    assert sum(len(set(groups[side])) for side in split) == len(set(groups))
