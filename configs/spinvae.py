"""SPINVAE-2 (Le Vaillant and Dutoit 2024): morphs between synthesizer presets.

    python launch/train.py --config=configs/spinvae.py --config.data.path=voices.bin

This takes about half an hour on two cores; docs/spinvae.md says what to expect.

`:quick` takes two minutes and only shows that all works. `:paper` needs an accelerator.
`:paper_small` is the paper's network, narrowed until one core trains it in 40 minutes.
"""

from ml_collections import ConfigDict

from timbre_jax.engine.configs import add_engine_settings, sized


def get_config(size: str = "default") -> ConfigDict:
    config = ConfigDict()
    config.pipeline = "spinvae"
    config.seed = 0
    config.data = dict(
        synth="dx7",
        path="",  # A file, folder or zip of presets. Empty: generated ones.
        generated=12_000,
        split_seed=0,
        validation_share=0.1,
        test_share=0.1,
        duplicate_distance=5,  # Presets that differ in this few parameters stay on one side.
        max_per_family=1,  # How many such near-duplicates to train on. 0: all.
        mutations=5,  # For each preset, this many blends and large changes, each one rendered.
        max_analysed=8192,  # Presets whose attributes are measured, with half as many mutations.
        convention="spinvae",  # Of the descriptors; see docs/descriptors.md.
        augmentation=1,  # Each preset and this many, less one, small variations of it.
        analyse_variations=False,  # False: a variation borrows its original's sound.
        random_presets=0,  # More presets, drawn from each parameter's distribution (VI-C).
        attributes="paper",  # The paper's 38, or "decorrelated" to choose them on this data.
        max_correlation=0.9,
        note=dict(pitch=56, velocity=75, held_seconds=3.0, total_seconds=4.0, sample_rate=16_000),
        mel=dict(bands=32, fft_size=1024, hop=2048, floor_db=-120.0),
    )
    config.model = dict(
        design="default",  # Or "paper", which also sets the keys of PAPER_DESIGN.
        encoder="",  # The name of your own, with `encoder_options`; see docs/extending.md.
        tokens="group",  # One token for each "group" of parameters, or each "parameter".
        tuning_as_categories=True,
        fade_curve=4.0,  # Levels enter as exp(fade_curve × level). 0: as they are.
        layers=0,  # Of the transformers between tokens.
        decoder_layers=0,  # If the decoder is to have another number.
        initialization="flax",  # Or "separated", with which the paper's design learns sooner.
        heads=4,
        width=128,
        hidden_width=256,
        latent_size=432,
        token_latent_size=48,  # Dimensions that each token owns, in the default design.
        log_precision_offset=8.0,  # The posterior starts narrow, so the decoder learns at once.
        steered=True,  # Whether the default design's decoder obeys the other dimensions.
        timbre_width=64,  # Of the networks that predict a preset's sound.
        predictor_fade_curve=4.0,  # As `fade_curve`, for those networks.
        steering_steps=16,  # The decoder's gradient steps on a preset.
        steering_step_size=0.13,  # The longest: Euclidean, with each parameter's range as 1.
        steering_momentum=0.5,
        steering_spectrogram_weight=5.0,  # On the error of levels, beside 1 for each attribute's.
        steering_hold_weight=0.005,  # On a dimension that should stay. Others share 1.
        steering_tolerance=0.002,  # A cost under this is rounding, and moves nothing.
        memory_mlp=False,  # In the paper's decoder, a perceptron doubles the memory tokens.
        audio_decoder=False,
        audio_encoder="none",  # Or "additive" or "contrastive" (Table II).
        audio_channels=8,  # At full size; twice as many at each halving, up to 512.
        audio_batch_norm=False,  # With Swish, in the mel networks. False: leaky ReLU alone.
    )
    config.loss = dict(
        preset_weight=1.0,
        beta=5e-5,
        beta_warmup_share=0.25,
        free_bits=0.125,
        gamma=10.0,  # The timbre term's weight.
        timbre="cross_entropy",  # Or "ordering" (Eq. 6), which leaves the dimensions' scale free.
        # "sum": over dimensions, of each one's mean over the presets that have attributes.
        # "mean": over dimensions and all presets, where those without attributes count as 0.
        timbre_reduction="mean",
        delta=5.0,
        dims_per_attribute=1,
        spectrogram_weight=1.0,
        proposal_weight=0.3,
        contrastive_weight=0.01,
        contrastive_temperature=0.1,
    )
    config.pretrain = dict(
        audio_steps=0,  # First the audio encoder and decoder alone (III-E),
        audio_path="",  # on the presets' notes and on the sounds in this folder,
        bimodal_steps=0,  # then both modalities.
    )
    config.optimizer = dict(
        name="muon",
        learning_rate=8e-3,
        vector_rate_factor=1.0,  # On the learning rate of biases, scales and learned tokens.
        adam_b2=0.999,  # The decay of Adam's mean of squared gradients.
        warmup_share=0.02,
        decay_share=0.8,
        final_share=0.0,
        clip_norm=1.0,
    )
    add_engine_settings(
        config, steps=16_000, batch_size=128, validate_every=1000, checkpoint_every=500
    )
    config.morph = dict(  # The search of method="refined".
        effort=1.0,
        candidates_per_step=180,  # Renders for each step between the ends, times the effort.
        presets_per_round=16,
        rewirings=10,  # Forms of the two ends, from the synthesizer's `align`, to start from.
        latent_rewirings=3,  # The same for method="latent". 0: it only decodes the line.
        shortlist=12,  # The best presets for each step, from which new ones are made.
        # A step costs its length to this power, so a switch costs 1. Steering always uses 4.
        step_power=4.0,
        detour_weight=35.0,  # On the squared distance from the line, beside 1 for an even step.
        silence_cost=100.0,
        out_of_tune_cost=10.0,  # For leaving a pitch that both ends share.
        steering=dict(  # With a model, unless screened: its gradients improve each candidate.
            gradient_steps=8,  # 0: off. The search then starts from the model's own morphs.
            step_size=0.05,  # As `model.steering_step_size`.
            unchanged_share=0.3,  # Of candidates, which get no random change before the steps.
            render_share=0.5,  # Of the candidates above, in each round and so in all.
        ),
        screening=dict(  # For plug-ins: candidates evolve by predicted sound before their render.
            generations=5,  # 0: off.
            tries=16,  # Changes that are predicted for each candidate, in each generation.
            candidates_per_step=90,  # These two take the place of those above.
            presets_per_round=8,
            caution=0.4,  # The share of a prediction's expected error that counts against it,
            optimism=0.6,  # and the weight on the chance that the error is in its favour.
            dip_weight=1.0,  # Holds the steps' level up to the quieter end's. 0: they may dip.
            model_weight=0.7,  # On a model's correction of those predictions. 0: off.
        ),
    )
    config.match = dict(  # The search for a recording's preset.
        effort=1.0,
        proposals=48,  # Presets from the audio encoder.
        renders=1600,  # Presets rendered after those, times the effort.
        gradient_steps=16,  # Of the network on each proposal.
        quiet_cost=0.02,  # For each 6 dB that a preset peaks under -20 dB, as level is ignored.
        for_all_keys=True,  # Whether to rule out what would change the sound on other keys.
        screening=dict(  # With a model of an FM synthesizer: it picks the changes to render.
            tries=16,  # Changes that are predicted for each render. 0: off.
            proposals=256,  # Times the effort, in place of those above.
            bold_share=0.3,  # Of tries, which replace an operator or the algorithm.
            optimism=0.3,  # Favours large changes, since a miss costs only a render.
            blind_share=0.1,  # Of renders, which the model does not pick. It misses some effects.
        ),
    )
    config.adjust = dict(  # The search that moves an attribute. Missing it by 1 costs 1.
        rounds=10,
        pitch_weight=4.0,  # On a change of pitch,
        envelope_weight=0.2,  # of level, attack or temporal centroid,
        change_weight=0.01,  # and of the parameters.
        tolerance=0.15,  # The cost at which a search from the model's proposals stops.
        screened_renders=4,  # Renders in a round that the model ranks, for FM only. 0: off.
    )
    # The posterior is narrow enough to give each preset back exactly, so `vary` widens it.
    config.vary = dict(posterior_widening=7.0)
    config.evaluation = dict(
        pairs=200, refined_pairs=16, baseline_pairs=16, steps=9, examples=3, steered_presets=100
    )
    config.sweep = dict(over=(), trials=0, rank_by="nonlinearity_ratio", maximize=False)
    return sized(config, size, PAPER_DESIGN, quick=QUICK, paper=PAPER, paper_small=PAPER_SMALL)


PAPER_DESIGN = {
    "data.mutations": 0,
    "data.max_analysed": 0,
    "data.augmentation": 32,
    "loss.timbre": "ordering",
    "loss.timbre_reduction": "sum",
    "loss.gamma": 1e-3,
    "loss.preset_weight": 0.5,
    "model.memory_mlp": True,
    "model.audio_batch_norm": True,
    "model.log_precision_offset": 0.0,
    "model.tokens": "parameter",
    "model.token_latent_size": 0,
    "model.fade_curve": 0.0,
    "model.tuning_as_categories": False,
    "model.audio_decoder": True,
}

QUICK = {
    "data.generated": 700,
    "data.max_analysed": 256,
    "data.mutations": 2,
    "train.steps": 600,
    "train.validate_every": 200,
    "train.checkpoint_every": 200,
    "morph.effort": 0.5,
    "evaluation.pairs": 24,
    "evaluation.refined_pairs": 4,
    "evaluation.baseline_pairs": 2,
    "evaluation.examples": 2,
    "evaluation.steered_presets": 2,
}

_EPOCH = 750  # 24,000 presets, four times over, in batches of 128.
PAPER = {
    "model.design": "paper",
    "data.generated": 30_000,
    "data.max_per_family": 0,
    "data.augmentation": 4,
    "data.analyse_variations": True,
    "data.mel.bands": 257,
    "data.mel.hop": 256,
    "model.layers": 6,
    "model.width": 256,
    "model.hidden_width": 1024,
    "model.latent_size": 512,
    "loss.dims_per_attribute": 4,
    "pretrain.audio_steps": 50 * _EPOCH,
    "pretrain.bimodal_steps": 50 * _EPOCH,
    "optimizer.name": "adam",
    "optimizer.learning_rate": 4e-4,
    "optimizer.warmup_share": 20 / 220,
    "optimizer.decay_share": 0.5,
    "optimizer.final_share": 0.01,
    "optimizer.adam_b2": 0.95,  # At 0.999, the last few values are slow to become exact.
    "train.precision": "default",
    "train.steps": 220 * _EPOCH,
    "train.batch_size": 128,
    "train.validate_every": _EPOCH,
    "train.checkpoint_every": _EPOCH,
    "evaluation.pairs": 1500,
    "evaluation.refined_pairs": 500,
}

PAPER_SMALL = {
    "model.design": "paper",
    "data.augmentation": 4,
    "model.layers": 2,
    "model.decoder_layers": 1,
    "model.initialization": "separated",
    "model.heads": 2,
    "model.width": 64,
    "model.hidden_width": 128,
    "model.latent_size": 512,
    "model.log_precision_offset": 6.0,
    "model.audio_channels": 4,
    "loss.dims_per_attribute": 4,
    "optimizer.learning_rate": 1.6e-3,
    "optimizer.vector_rate_factor": 5.0,
    "train.steps": 22_000,
    "train.batch_size": 16,
    "train.validate_every": 2000,
    "train.checkpoint_every": 2000,
    "evaluation.refined_pairs": 0,
}
