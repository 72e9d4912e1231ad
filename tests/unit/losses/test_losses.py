import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
import scipy.spatial
import scipy.special
import scipy.stats

from timbre_jax import losses

EXTREMES = jnp.array([-1e4, -90.0, -1.0, 0.0, 1.0, 90.0, 1e4])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(("mean", "deviation"), [(0, 1), (1.5, 0.3), (-0.2, 2.0)])
def test_kl_is_the_integral_times_beta(mean, deviation):
    q, p = scipy.stats.norm(mean, deviation), scipy.stats.norm()
    integral = scipy.integrate.quad(lambda x: q.pdf(x) * (q.logpdf(x) - p.logpdf(x)), -20, 20)[0]
    loss = losses.kl_loss(jnp.float32(mean), 2 * jnp.log(deviation), beta=0.25)
    assert loss == pytest.approx(0.25 * integral, abs=1e-6)


def test_free_bits_stop_the_gradient_only_under_their_floor():
    def loss(mean):
        return losses.kl_loss(mean, jnp.zeros(2), free_bits=0.125).sum()

    means = jnp.array([0.1, 2.0])
    assert loss(means) == pytest.approx(0.125 + 2)
    np.testing.assert_allclose(jax.grad(loss)(means), [0, 2])


def test_gaussian_nll_matches_scipy(rng):
    mean, target = rng.normal(size=(2, 3, 4))
    expected = -scipy.stats.norm.logpdf(target, mean)
    np.testing.assert_allclose(losses.gaussian_nll(mean, target), expected, rtol=1e-5)


def test_attribute_loss_is_equation_6(rng):
    latents, attributes = rng.normal(size=(6, 3)), rng.integers(4, size=(6, 3)).astype(float)
    expected = [
        [
            np.mean(
                [abs(np.tanh(5 * (z - w)) - np.sign(a - b)) for w, b in zip(zs, bs, strict=True)]
            )
            for z, a in zip(zs, bs, strict=True)
        ]
        for zs, bs in zip(latents.T, attributes.T, strict=True)
    ]
    np.testing.assert_allclose(
        losses.attribute_loss(latents, attributes, 5.0).T, expected, atol=1e-6
    )


def test_attribute_loss_spans_the_shards_of_a_named_axis(rng):
    latents, attributes = rng.normal(size=(2, 8, 3))
    sharded = jax.vmap(lambda z, a: losses.attribute_loss(z, a, 2.0, "i"), axis_name="i")
    result = sharded(latents.reshape(4, 2, 3), attributes.reshape(4, 2, 3)).reshape(8, 3)
    np.testing.assert_allclose(result, losses.attribute_loss(latents, attributes, 2.0), atol=1e-6)


def test_attribute_cross_entropy_matches_its_definition(rng):
    latents, attributes = rng.normal(size=(2, 5, 3)).astype(np.float32)
    p, q = scipy.special.expit([attributes, latents])
    expected = -p * np.log(q) - (1 - p) * np.log(1 - q)
    np.testing.assert_allclose(
        losses.attribute_cross_entropy(latents, attributes), expected, rtol=1e-5
    )


def test_attributes_that_were_not_measured_have_no_cost_and_no_gradient(rng):
    latents, attributes = rng.normal(size=(2, 6, 3)).astype(np.float32)
    attributes[4:] = np.nan

    def ordering(z, a):
        return losses.attribute_loss(z, a, 2.0) * len(z)

    for loss in (ordering, losses.attribute_cross_entropy):
        expected = np.pad(loss(latents[:4], attributes[:4]), ((0, 2), (0, 0)))
        np.testing.assert_allclose(loss(latents, attributes), expected, atol=1e-5)
        slopes = jax.grad(lambda z, loss=loss: loss(z, attributes).sum())(latents)
        assert np.isfinite(slopes).all() and not slopes[4:].any()


def test_contrastive_loss_matches_its_definition(rng):
    first, second = rng.normal(size=(2, 5, 4))
    odds = np.exp((1 - scipy.spatial.distance.cdist(first, second, "cosine")) / 0.2)
    expected = -np.log(np.diag(odds) ** 2 / odds.sum(0) / odds.sum(1)) / 2
    np.testing.assert_allclose(losses.contrastive_loss(first, second, 0.2), expected, rtol=1e-4)


def test_mixture_is_equation_3_and_sums_to_one_for_each_size(rng):
    sizes = np.array([1, 2, 8, 15, 100])
    logits, log_scales = rng.normal(size=(2, 5, 3))
    means = rng.uniform(-0.2, 1.2, (5, 3)) * sizes[:, None]
    values = np.arange(100)[:, None] + 0 * sizes
    ours = np.exp(
        -losses.discretized_logistic_mixture_nll(logits, means, log_scales, values, sizes)
    )
    for column, size in enumerate(sizes):
        edges = np.r_[-np.inf, np.arange(size - 1) + 0.5, np.inf][:, None]
        cdf = scipy.stats.logistic.cdf(edges, means[column], np.exp(log_scales[column]))
        expected = np.diff(cdf, axis=0) @ scipy.special.softmax(logits[column])
        np.testing.assert_allclose(ours[:size, column], expected, atol=2e-6)
        assert ours[:size, column].sum() == pytest.approx(1, abs=1e-5)


def test_mixture_stays_exact_far_in_the_tail():
    nll = losses.discretized_logistic_mixture_nll(
        jnp.zeros(1), jnp.zeros(1), jnp.log(jnp.full(1, 0.1)), 90, 100
    )
    assert nll == pytest.approx(895, rel=1e-5)


def mixture_at(value):
    return lambda a, b: losses.discretized_logistic_mixture_nll(a, a, b, value, 100)


@pytest.mark.parametrize(
    "loss",
    [
        lambda a, b: losses.kl_loss(a, b, free_bits=0.125),
        losses.gaussian_nll,
        losses.attribute_cross_entropy,
        lambda a, b: losses.attribute_loss(a, b, 5.0),
        lambda a, b: losses.contrastive_loss(a, b, 0.1),
        *map(mixture_at, (0, 50, 99)),
    ],
)
def test_values_and_gradients_are_finite_at_the_extremes(loss):
    grids = [grid.reshape(-1, 1) for grid in jnp.meshgrid(EXTREMES, EXTREMES)]
    value, gradients = jax.jit(jax.value_and_grad(lambda a, b: loss(a, b).sum(), (0, 1)))(*grids)
    assert np.isfinite(value) and np.isfinite(gradients).all()
