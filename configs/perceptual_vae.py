"""A perceptually regularized VAE (Roche et al. 2021): edits sounds by listeners' words.

    python launch/train.py --config=configs/perceptual_vae.py --config.data.path=rated/

The folder holds sounds and a ratings table. This takes about ten minutes on two cores;
docs/perceptual_vae.md says what to expect, and how to write the table.

`:quick` takes two minutes and only shows that all works. `:paper` is small enough for a CPU.
`:paper_small` is the same network on a shorter schedule, which takes a minute.
"""

from ml_collections import ConfigDict

from timbre_jax.engine.configs import add_engine_settings, sized


def get_config(size: str = "default") -> ConfigDict:
    config = ConfigDict()
    config.pipeline = "perceptual_vae"
    config.seed = 0
    config.data = dict(
        path="",  # Sounds, rated or not. Empty: generated ones, with model-labelled scores.
        ratings_path="",  # Empty: the one table in data.path.
        words="",  # Its columns to learn, with commas between. Empty: all that hold numbers.
        unrated_path="",  # More sounds to learn from,
        voices_path="",  # and DX7 voices to render,
        unrated=1200,  # at most this many of each.
        generated=1200,
        generated_ratings=300,
        split_seed=0,
        validation_share=0.16,  # Of the unrated sounds.
        test_share=0.2,
        held_out_ratings=0.2,  # The share of the listeners, or else of the rated sounds.
        rated=0,  # If set, about this many ratings are trained on, and other sounds are unrated.
        comparisons="differences",  # Or "scores": each rates its sound, whatever the reference.
        least_accuracy=0.0,  # Drops the words whose cross-validated accuracy is lower.
        window_shape="hann",
        frames_per_example=32,
        excerpt_frames=112,  # Of each sound, while the edits are learned.
    )
    config.model = dict(
        design="default",  # Words of a whole sound, with a teacher. Or "paper": of each frame.
        learned_words=True,  # False: a ridge regression and designed gains alone.
        encoder="",  # The name of your own, with `encoder_options`; see docs/extending.md.
        hidden_width=128,
        latent_size=64,
        word_width=64,  # Of the words' encoder and decoder.
        edit_width=32,  # Of the network that mixes designed gains.
        steady_edits=True,  # An edit keeps the loudness contour and ignores onsets,
        time_words=("percussive", "plucky"),  # except for these words.
    )
    config.loss = dict(
        reconstruction_reduction="sum",  # Of the squared error over a frame's bins. Or "mean".
        beta=0.25,  # The weight of the KL term, which is a mean over dimensions.
        alpha=0.1,  # The perceptual term's weight, in the paper's design. The rest are for ours.
        ridge_penalty=40.0,  # Of the teacher.
        rated_weight=0.05,  # Of the listeners' own ratings, beside 1 for the teacher's labels.
        elbo_weight=0.006,  # While the edits are learned.
        change_weight=0.02,  # The cost of an edit's size, beside 1 for missing the asked score.
        pattern_weight=0.8,  # The cost of missing it by the features that usually go with it.
        curvature_weight=0.1,  # The cost of a jagged equalizer, which fools the encoder.
        slope_weight=0.3,  # Within it: of the equalizer's slopes, beside 1 for its bends.
        envelope_weight=0.05,  # The cost of changing the loudness contour.
        modulation_weight=0.03,  # The cost of a tremolo, and of added partials,
        unasked_sidebands_weight=10.0,  # which cost this many times as much,
        inharmonic_words=("metallic",),  # except for these words, which must add some:
        sidebands_weight=2.0,  # the cost of missing their level,
        sidebands_per_offset=0.7,  # as a depth of modulation. An offset of 0.5 then adds -12 dB.
        inharmonic_pattern_share=0.4,  # Of `pattern_weight`, since patterns are mostly brightness.
        gestures_weight=0.04,  # The cost of large parts that cancel each other.
        mixer_curvature_weight=0.007,  # The cost of a jagged equalizer in the gain mixer.
        other_words_weight=0.6,  # The cost of moving other words,
        coupling=0.5,  # other than by this share of their usual link to the edited one.
    )
    config.pretrain = dict(steps=5000, patience=1500, word_steps=2000)
    config.optimizer = dict(
        name="adam",
        learning_rate=8e-3,
        warmup_share=0.02,
        decay_share=0.6,
        final_share=0.0,
        clip_norm=1.0,
    )
    add_engine_settings(config, steps=1000, batch_size=16, validate_every=250, checkpoint_every=500)
    config.edit = dict(
        method="by_word",  # Or "gain", "latent", "phase", "griffin_lim": docs/perceptual_vae.md.
        iterations=50,
        partials_per_offset=1.0,  # by_word: the depth of modulation for `loss.inharmonic_words`.
        unlike_word="bright",  # If the model knows this word, its gains are taken out of theirs,
        unlike_share=0.85,  # by this share.
        levelling_weight=20.0,  # More pumps less, and reshapes an edit more. 0: one gain for all.
    )
    config.evaluation = dict(
        words=("metallic", "warm", "aggressive", "bright", "rough", "percussive"),
        reconstructed=60,
        shifted=45,
        offset=0.5,
        examples=2,
    )
    config.sweep = dict(over=(), trials=0, rank_by="rmse_db", maximize=False)
    return sized(config, size, quick=QUICK, paper=PAPER, paper_small=PAPER_SMALL)


QUICK = {
    "data.generated": 200,
    "data.generated_ratings": 80,
    "pretrain.steps": 400,
    "pretrain.word_steps": 400,
    "train.steps": 300,
    "train.validate_every": 100,
    "evaluation.reconstructed": 8,
    "evaluation.shifted": 4,
    "evaluation.examples": 1,
}

_EPOCH, _RATED_EPOCH = 381, 31  # 80% of the paper's 243,861 frames, and its 16,011, by 512.
PAPER = {
    "data.frames_per_example": 1,
    "data.window_shape": "hamming",
    "data.held_out_ratings": 0.0,
    "model.design": "paper",
    "loss.reconstruction_reduction": "mean",
    "pretrain.steps": 600 * _EPOCH,
    "pretrain.patience": 30 * _EPOCH,
    "optimizer.learning_rate": 1e-3,
    "optimizer.warmup_share": 0.0,
    "optimizer.final_share": 1.0,
    "optimizer.clip_norm": 0.0,
    "train.precision": "default",
    "train.steps": 600 * _RATED_EPOCH,
    "train.batch_size": 512,
    "train.validate_every": _EPOCH,
    "train.checkpoint_every": 10 * _EPOCH,
    "edit.method": "griffin_lim",
}

PAPER_SMALL = PAPER | {
    "data.frames_per_example": 8,
    "pretrain.steps": 3000,
    "pretrain.patience": 0,
    "optimizer.learning_rate": 2e-3,
    "optimizer.final_share": 0.0,
    "train.steps": 4000,
    "train.batch_size": 16,
    "train.validate_every": 1000,
    "train.checkpoint_every": 2000,
}
