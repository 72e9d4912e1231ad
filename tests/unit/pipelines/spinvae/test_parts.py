import jax
import numpy as np
import pytest

from timbre_jax import InputError
from timbre_jax.engine import configs
from timbre_jax.layers.variables import bind
from timbre_jax.pipelines.spinvae import pipeline
from timbre_jax.pipelines.spinvae.data import attributes, datasets
from timbre_jax.pipelines.spinvae.models.tokenizer import Tokenizer
from timbre_jax.synths import dx7

SYNTH = dx7.DX7()


def test_the_paper_has_38_attributes_and_scores_37():
    assert (len(attributes.PAPER), len(attributes.EVALUATED)) == (38, 37)


def test_one_of_each_correlated_pair_is_dropped():
    values = np.random.default_rng(0).normal(size=(300, 54))
    sharpness, brightness, reverb = attributes.columns(["sharpness", "brightness", "reverb"])
    values[:, sharpness] = 0.1 * values[:, sharpness] - values[:, brightness]
    values[:, reverb] = 1
    kept = attributes.decorrelated(values, 0.9)
    assert len(kept) == 52 and not {"sharpness", "reverb"} & set(kept)


@pytest.mark.parametrize("by_group", [True, False])
def test_every_parameter_has_its_own_inputs_and_a_distribution_that_sums_to_one(by_group):
    tokenizer = Tokenizer(SYNTH, by_group, tuning_as_categories=by_group, fade_curve=4.0 * by_group)
    assert len(tokenizer.token_types) == (7 if by_group else 144)
    features = np.reshape(jax.jit(tokenizer.tokenize)(np.eye(145, 144, dtype=int)), (145, -1))
    changed = features[:-1] != features[-1]
    assert changed.any(1).all() and changed.sum(0).max() == 1

    outputs = np.random.default_rng(0).normal(
        size=(1, len(tokenizer.token_types), tokenizer.output_width)
    )
    values = np.minimum(np.arange(100)[:, None], tokenizer.sizes - 1)
    distribution = jax.jit(tokenizer.distribution)(np.repeat(outputs, 100, 0))
    chances = np.exp(-jax.jit(tokenizer.nll)(distribution, values)) * (
        np.arange(100)[:, None] < tokenizer.sizes
    )
    np.testing.assert_allclose(chances.sum(0), 1, atol=1e-4)
    np.testing.assert_array_equal(jax.jit(tokenizer.mode)(distribution)[0], chances.argmax(0))


def test_the_paper_size_is_section_3():
    config = configs.load_config("spinvae:paper")
    network = pipeline.build_network(config, SYNTH)
    shapes = jax.eval_shape(network.initialize, jax.random.key(0))
    encoder, decoder = shapes["preset_encoder"], shapes["preset_decoder"]
    assert (encoder["latent_tokens"].shape, decoder["queries"].shape) == ((4, 256), (144, 256))
    assert len(encoder["transformer"]) == len(decoder["transformer"]) == 6
    assert decoder["transformer"]["layer_5"]["hidden"]["kernel"].shape == (256, 1024)
    assert sum("Activation" not in name for name in shapes["audio_decoder"]) == 9
    assert config.loss.dims_per_attribute * len(attributes.PAPER) == 152


def fresh_small_network(initialization):
    changes = {"model.initialization": initialization, "model.audio_decoder": False}
    config = configs.load_config("spinvae:paper_small", changes)
    network = pipeline.build_network(config, SYNTH)
    initialize = jax.jit(lambda key: pipeline.first_weights(config, network, key))
    return network, initialize(jax.random.key(0))


def test_separated_first_weights_have_the_same_shapes_and_let_values_through():
    (network, plain), (_, separated) = map(fresh_small_network, ("flax", "separated"))
    assert jax.tree.map(np.shape, plain) == jax.tree.map(np.shape, separated)
    layers = [len(plain[f"preset_{part}"]["transformer"]) for part in ("encoder", "decoder")]
    assert layers == [2, 1]

    voices = SYNTH.generate(32, 0).params[:, SYNTH.modelled]
    encode = jax.jit(lambda params: bind(network, params).encode_presets(voices).mean)
    before, after = (np.median(np.std(encode(params), 0)) for params in (plain, separated))
    assert after > 5 * before


def test_separated_first_weights_are_refused_for_the_default_design():
    with pytest.raises(InputError, match="only for model.design=paper"):
        pipeline.check_settings(
            configs.load_config("spinvae", {"model.initialization": "separated"})
        )


def timbre_term(means, targets, changes=None):
    config = configs.load_config("spinvae:paper", changes)
    objective = pipeline.build_objective(config, pipeline.build_network(config, SYNTH))
    return float(objective.weights(0)["timbre"] * objective.timbre_term(means, targets))


@pytest.mark.parametrize("dims", [1, 4])
def test_the_papers_timbre_term_is_a_thousandth_of_the_sum_over_dimensions(dims):
    means, targets = np.random.default_rng(0).normal(size=(2, 9, 512)).astype(np.float32)
    expected = sum(
        abs(np.tanh(5 * np.subtract.outer(z, z)) - np.sign(np.subtract.outer(a, a))).mean()
        for z, a in zip(means.T, targets.T[:38].repeat(dims, 0), strict=False)
    )
    found = timbre_term(means, targets[:, :38], {"loss.dims_per_attribute": dims})
    assert found == pytest.approx(1e-3 * expected, rel=1e-4)


@pytest.mark.parametrize("kind", ["ordering", "cross_entropy"])
def test_unmeasured_presets_do_not_dilute_it(kind):
    means, targets = np.random.default_rng(0).normal(size=(2, 12, 512)).astype(np.float32)
    targets[5:], changes = np.nan, {"loss.timbre": kind}
    alone = timbre_term(means[:5], targets[:5, :38], changes)
    assert timbre_term(means, targets[:, :38], changes) == pytest.approx(alone, rel=1e-5)
    assert timbre_term(means[5:], targets[5:, :38], changes) == 0


def test_a_run_is_not_resumed_on_voices_that_another_rendering_chose():
    """Under 16 kHz, stored runs dropped voices as silent that are not, and so split otherwise."""

    def fingerprint(rate):
        changes = {"data.generated": 12, "data.note.sample_rate": rate}
        settings = pipeline.data_settings(configs.load_config("spinvae", changes))
        return datasets.load_corpus(dx7.DX7(), settings).fingerprint

    assert fingerprint(16_000) == fingerprint(22_050) != fingerprint(8000)
