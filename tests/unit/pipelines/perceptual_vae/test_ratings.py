import numpy as np
import pytest
import soundfile

from tests.support import tone
from timbre_jax import InputError
from timbre_jax.engine import configs
from timbre_jax.pipelines.perceptual_vae.data import datasets
from timbre_jax.pipelines.perceptual_vae.data.ratings import Ratings, read_ratings
from timbre_jax.pipelines.perceptual_vae.models import regression

NAMES = ["audio/007.wav", "audio/Bell é.flac", "x/pad.wav", "y/pad.wav"]


def read(tmp_path, text):
    (tmp_path / "r.csv").write_text(text)
    return read_ratings(tmp_path / "r.csv", NAMES)


def test_listeners_rows_are_averaged_over_the_cells_that_they_filled(tmp_path):
    found = read(
        tmp_path,
        "Listener ID,File,Metallic,qui vibre,note\n51,7,1,,ok\n"
        "52,007.wav,0,,\n52,C:\\x\\pad.wav,-1,0.5,\n",
    )
    assert found.words == ["metallic", "qui vibre"] and found.sounds.tolist() == [0, 2]
    np.testing.assert_array_equal(found.values, [[0.5, np.nan], [-1, 0.5]])


def test_another_scale_is_mapped_to_the_papers(tmp_path):
    found = read(tmp_path, "sound,warm\n007,1\nbell e\u0301,7\ny/pad,4\n")
    assert found.values[:, 0].tolist() == [-1, 1, 0]


def test_comparisons(tmp_path):
    found = read(tmp_path, "sound,reference,listener,warm\n007,x/pad,A,-8\ny/pad,007,B,3\n")
    assert found.rated(np.array([1.0, 0, 5, 9])).tolist() == [-4, 8]
    assert found.values[:, 0].tolist() == [-0.8, 0.3]


def test_comparisons_read_as_a_few_scores_leave_whole_listeners_and_their_sounds_out(tmp_path):
    for row in range(41):
        soundfile.write(tmp_path / f"s{row:02}.wav", 0.1 * tone(200 + row, seconds=0.1), 16_000)
    rows = "".join(f"s{row:02},s40,L{row // 4},{row / 4}\n" for row in range(40))
    (tmp_path / "r.csv").write_text(f"sound,reference,listener,warm\n{rows}")
    changes = {"data.path": str(tmp_path), "data.comparisons": "scores", "data.rated": 10}
    config = configs.load_config("perceptual_vae", changes)
    corpus = datasets.load_corpus(configs.settings(datasets.Settings, config.data))
    kept, held = corpus.ratings.rows(~corpus.held_out), corpus.ratings.rows(corpus.held_out)
    assert kept.references is None and kept.values[:, 0] == pytest.approx(kept.sounds / 40)
    assert len(kept.sounds) == 12 and not {*kept.groups} & {*held.groups}
    assert {*kept.sounds} <= {*corpus.split.train} and {*held.sounds} & {*corpus.split.test}


def test_a_few_ratings_past_the_scale_do_not_shrink_the_rest(tmp_path):
    found = read(tmp_path, "sound,reference,warm\n" + "007,x/pad,9\n" * 30 + "007,x/pad,-17\n")
    assert found.values[[0, -1], 0].tolist() == [0.9, -1.7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sound,warm\n007,1\ngong.wav,0\n", "line 3: the rated file 'gong.wav'"),
        ("sound,warm\npad.wav,1\n", "could be x/pad.wav or y/pad.wav"),
        ("sound,warm,years\n007,7,45\n", "years reaches 45"),
        ("sound,warm\n007,very\n", "no column of numbers"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("is_compared", [False, True])
def test_the_ridge_solves_its_normal_equations(is_compared):
    rng, rows = np.random.default_rng(0), np.arange(40)
    x = rng.normal(3, 2, size=(40, 5))
    ratings = Ratings(
        ["a"], rows, np.roll(rows, 1) if is_compared else None, rows // 4, rng.normal(size=(40, 1))
    )
    ours = regression.fit(x, ratings, 7.0)
    rated = ratings.rated((x - ours.mean) / ours.deviation)
    residuals = ratings.values - ratings.rated(ours.predict(x))
    np.testing.assert_allclose(rated.T @ residuals, 7.0 * ours.weights, atol=1e-9)
    assert is_compared or residuals.sum() == pytest.approx(0, abs=1e-9)


def test_cross_validation_finds_a_true_link_and_no_false_one():
    rng, rows = np.random.default_rng(0), np.arange(200)
    x = rng.normal(size=(200, 60))
    values = np.column_stack([x[:, 0] - np.roll(x[:, 0], 1), rng.normal(size=200)])
    ratings = Ratings(["true", "random"], rows, np.roll(rows, 1), rows // 10, values)
    right, count = regression.agreements(regression.cross_validated(x, ratings, 1.0), ratings)
    assert right[0] == count[0] and right[1] / count[1] < 0.62
