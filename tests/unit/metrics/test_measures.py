import numpy as np
import pytest
import skimage.metrics

from benchmarks import embedding as embedding_benchmark
from tests.support import tone
from timbre_jax import descriptors
from timbre_jax.data import instruments
from timbre_jax.descriptors import embedding
from timbre_jax.metrics import auditory, disentanglement, dissimilarity, images, sounds

RNG = np.random.default_rng(0)
NOISE = RNG.normal(size=(4000, 6))


def test_ssim_agrees_with_scikit_image():
    first = RNG.random((40, 12)).astype(np.float32)
    second = (0.7 * first + 0.2 * RNG.random((40, 12))).astype(np.float32)
    expected = skimage.metrics.structural_similarity(first, second, data_range=1)
    np.testing.assert_allclose(images.ssim(first, second), expected, atol=1e-5)


def test_dtw_forgives_timing_and_scale_but_not_values():
    assert sounds.dtw_distance(np.array([2.0, 7, 7, 7, 12]), np.array([0, 0, 0.5, 1, 1])) == 0
    assert sounds.dtw_distance(np.array([0, 0.4, 1]), np.array([0, 0.7, 1])) == pytest.approx(0.1)


def test_ten_times_the_amplitude_is_a_log_spectral_distance_of_two():
    assert sounds.log_spectral_distance(NOISE[:, 0], 10 * NOISE[:, 0]) == pytest.approx(2, abs=1e-3)


def test_disentanglement_scores_on_known_cases():
    def scores(latents, attribute):
        return list(disentanglement.attribute_scores(latents, attribute).values())

    np.testing.assert_allclose(scores(NOISE, -3 * NOISE[:, 2]), [1, 1, 1, 1], atol=0.03)
    np.testing.assert_allclose(scores(NOISE[:, [2, 2, 0]], NOISE[:, 2]), [1, 1, 0, 0], atol=1e-9)
    np.testing.assert_allclose(scores(NOISE[:, :5], NOISE[:, 5]), [0, 0, 0, 0], atol=0.05)
    spearman, interpretability, _, sap = scores(NOISE, 2 * NOISE[:, 0] + NOISE[:, 1])
    expected = [6 / np.pi * np.arcsin(np.sqrt(0.8) / 2), 0.8, 0.8 - 0.2]
    np.testing.assert_allclose([spearman, interpretability, sap], expected, atol=0.03)


@pytest.mark.parametrize("kind", ["noise", "clipping", "tremolo"])
def test_auditory_similarity_falls_as_distortion_rises(kind):
    note, rate = instruments.play("pipe", 0)
    peak, time = abs(note).max(), np.arange(len(note)) / rate
    distort = {
        "noise": lambda a: note + 0.1 * a * peak * np.resize(NOISE, len(note)),
        "clipping": lambda a: note.clip(-peak / (1 + 9 * a), peak / (1 + 9 * a)),
        "tremolo": lambda a: note * (1 + a * np.sin(2 * np.pi * 12 * time)),
    }[kind]
    values = [auditory.similarity(note, distort(amount), rate) for amount in (0.03, 0.2, 1)]
    assert 1 > values[0] > values[1] > values[2] > 0
    assert auditory.similarity(note, note / 3, rate) == pytest.approx(1, abs=1e-4)


def test_the_adaptation_loops_settle_on_the_32nd_root():
    settled = auditory.adapt(np.full((1, 16_000), 1e-3), 2000)[0, -1]
    floor = 1e-5 ** (1 / 32)
    assert settled == pytest.approx(100 * (1e-3 ** (1 / 32) - floor) / (1 - floor), abs=0.1)


def test_agreement_with_ratings_counts_as_a_plain_loop_does():
    points, vectors = NOISE[:7, :2], NOISE[:7, :2] + NOISE[:7, 2:4]
    rated = np.linalg.norm(points[:, None] - points, axis=-1)
    rated /= rated.max()
    shares = []
    for anchor in range(7):
        ours, others = np.linalg.norm(vectors - vectors[anchor], axis=1), set(range(7)) - {anchor}
        pairs = [
            (i, j) for i in others for j in others if rated[anchor, i] - rated[anchor, j] > 0.1
        ]
        shares.append(np.mean([ours[i] > ours[j] for i, j in pairs]))
    assert dissimilarity.agreement(vectors, rated) == pytest.approx(np.mean(shares))


def test_embed_takes_any_sound_and_ignores_gain_rate_and_leading_silence():
    def decaying(rate, partials=(1, 0.5, 0.3, 0.2)):
        return tone(330, partials, 0.6, rate) * np.exp(-8 * np.arange(round(0.6 * rate)) / rate)

    note = descriptors.embed(decaying(44_100), 44_100)
    same = descriptors.embed(np.pad(decaying(48_000) / 30, (9000, 0)), 48_000)
    others = descriptors.embed(
        [tone(330, (1, 0.5, 0.3, 0.2), 0.6, 44_100), NOISE[:, 0], np.zeros(9), np.ones(1)], 44_100
    )
    assert np.isfinite(others).all()
    assert np.linalg.norm(note - same) < 0.25 * np.linalg.norm(others - note, axis=1).min()


def test_embed_beats_mfccs_on_the_ratings_of_studies_that_it_was_not_fitted_to(shared_data):
    studies = dissimilarity.read_studies(shared_data / "dissimilarity")
    parts = embedding_benchmark.parts_of(studies)
    means = {
        kind: np.mean(list(row.values()))
        for kind, row in embedding_benchmark.scores_with_authors_left_out(parts, studies).items()
    }
    assert means["embed, author left out"] > max(means["mean MFCCs"], means["MFCC frames"]) + 0.015
    fitted = embedding_benchmark.fit(parts, embedding_benchmark.aligned(studies))
    np.testing.assert_allclose(fitted, list(embedding.WEIGHTS.values()), rtol=0.02)
