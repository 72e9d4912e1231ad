"""A VAE regularized on descriptors (Natsiou, Longo and O'Leary 2023): brightness and attack knobs.

    python launch/train.py --config=configs/descriptor_vae.py --config.data.path=notes/

This takes about ten minutes on two cores; docs/descriptor_vae.md says what to expect.

`:quick` takes two minutes and only shows that all works. `:paper` needs the crepe extra.
`:paper_small` trains the paper's network on the start of each note, in a few minutes.
"""

from ml_collections import ConfigDict

from timbre_jax.engine.configs import add_engine_settings, sized


def get_config(size: str = "default") -> ConfigDict:
    config = ConfigDict()
    config.pipeline = "descriptor_vae"
    config.seed = 0
    config.data = dict(
        path="",  # A file, a folder, NSynth or a TFDS data set. Empty: generated notes.
        generated=2000,
        split_seed=0,
        validation_share=0.1,
        test_share=0.15,
        left_out="",  # An instrument not to train on. The knobs are then scored on it.
        tracker="fast",  # Or "crepe-tiny", up to "crepe-full" where its wheel is installed.
        frames=128,  # From a note's start, at 93 a second.
        lowest_hz=80.0,
        highest_hz=2100.0,
    )
    config.model = dict(
        design="default",  # Or "paper", which also sets the keys of PAPER_DESIGN.
        encoder="",  # The name of your own, with `encoder_options`; see docs/extending.md.
        filters=0,  # Of the two convolutions on each side, in the paper's design.
        hidden_widths=(256, 256),  # Dense layers on each side.
        latent_size=14,
        output="sigmoid",  # Or "softmax" over a frame's twelve values, which cannot learn.
    )
    config.loss = dict(
        beta=0.03,  # The KL term's weight.
        descriptors="latent",  # Their error: on two "latent" dimensions, "decoded", "none".
        descriptor_units="log",  # Or "linear", for the decoded note: in hertz and seconds.
        descriptor_weight=6.0,
        ssim_weight=400.0,  # On 1 - SSIM.
        traversal_weight=0.4,  # On notes decoded with those two dimensions moved.
        rise_weight=40.0,  # On the rise of those notes' envelopes.
        augmentation=1.0,  # Scales random changes to the notes.
    )
    config.optimizer = dict(
        name="muon",
        learning_rate=3e-3,
        warmup_share=0.02,
        decay_share=0.7,
        final_share=0.0,
        clip_norm=1.0,
    )
    add_engine_settings(
        config, steps=4000, batch_size=128, validate_every=500, checkpoint_every=1000
    )
    config.edit = dict(
        trim=True,  # False: a reshape comes from the decoder alone.
        decoded_rise=True,  # Without the trim, a new attack is the decoder's, not just its change,
        keeps_sustain=True,  # and the note keeps its own loudness after it.
    )
    config.evaluation = dict(
        notes=2000,
        reshaped=80,
        examples=3,
        dissimilarity_path="",  # Folders of sounds with listeners' dissimilarities.
    )
    config.sweep = dict(over=(), trials=0, rank_by="mse", maximize=False)
    return sized(config, size, PAPER_DESIGN, quick=QUICK, paper=PAPER, paper_small=PAPER_SMALL)


PAPER_DESIGN = {
    "model.filters": 32,
    "model.hidden_widths": (),
    "loss.beta": 1.0,
    "loss.descriptors": "decoded",
    "loss.descriptor_weight": 1.0,
    "loss.ssim_weight": 0.0,
    "loss.traversal_weight": 0.0,
    "loss.augmentation": 0.0,
}

QUICK = {
    "data.generated": 300,
    "train.steps": 600,
    "train.validate_every": 200,
    "train.checkpoint_every": 200,
    "evaluation.reshaped": 12,
    "evaluation.examples": 2,
}

_EPOCH = 796  # The paper's 101,911 notes.
PAPER = {
    "model.design": "paper",
    "data.tracker": "crepe-tiny",
    "data.frames": 372,
    "loss.descriptor_units": "linear",
    "optimizer.name": "adam",
    "optimizer.learning_rate": 1e-3,
    "optimizer.warmup_share": 0.0,
    "optimizer.final_share": 1.0,
    "optimizer.clip_norm": 0.0,
    "train.precision": "default",
    "train.steps": 100 * _EPOCH,
    "train.validate_every": _EPOCH,
    "train.checkpoint_every": _EPOCH,
}

PAPER_SMALL = {
    "model.design": "paper",
    # The cross-entropy is a sum over 128 frames and not 372, so the other terms shrink with it.
    "loss.beta": 0.35,
    "loss.descriptor_units": "linear",
    "loss.descriptor_weight": 0.35,
    "optimizer.learning_rate": 5e-3,
    "train.batch_size": 32,
}
