"""Vector-quantized timbre (Bitton, Esling and Harada 2020): turns any sound into one instrument.

    python launch/train.py --config=configs/vq_timbre.py --config.data.path=orchestra/ \\
        --config.data.instrument=cello

docs/vq_timbre.md says what to expect. `data.path` may also be one instrument's folder, but the
other instruments are what scores the transfers.

`:quick` takes two minutes and only shows that all works. `:paper` needs an accelerator.
`:paper_small` is the paper's network, narrowed until one core trains it in six minutes.
"""

from ml_collections import ConfigDict

from timbre_jax.engine.configs import add_engine_settings, sized


def get_config(size: str = "default") -> ConfigDict:
    config = ConfigDict()
    config.pipeline = "vq_timbre"
    config.seed = 0
    config.data = dict(
        path="",  # A file, a folder, NSynth or a TFDS data set. Empty: generated notes.
        instrument="",  # A subfolder or NSynth family. Empty: all, or "bowed" if generated.
        generated=1000,
        split_seed=0,
        validation_share=0.1,
        test_share=0.15,
        whole_recordings_from=10,  # Holds out whole ones if there are so many, else each one's end.
        sample_rate=44_100,
        window=4096,
        hop=512,
        segment_seconds=0.2,
        silence_db=-45.0,  # Frames this far under a file's loudest are cut out.
    )
    config.model = dict(
        design="default",  # Or "paper", which also sets the keys of PAPER_DESIGN.
        encoder="",  # The name of your own, with `encoder_options`; see docs/extending.md.
        source="harmonic",  # A tone at the input's pitch, with noise. Or "noise" alone.
        features="harmonics",  # What the encoder takes if there is a tone. Or "mel" levels.
        plays_rumble=False,  # True: it learns and plays the noise under the instrument's range too.
        codebook_size=256,  # 0: the continuous baseline.
        code_size=12,
        width=128,
        layers=2,  # On each side of the GRU.
        channels=(32, 64, 64, 128, 128, 256, 256),  # Of the paper's encoder.
        normalized=False,  # Scales the paper's sound and latents, without which it hardly learns.
        restart_after=40,  # Steps that a code may go unused. 0: never restart one.
    )
    config.loss = dict(
        levels_weight=1.0,  # On the levels of harmonics and noise, which needs no synthesis.
        noise_weight=0.7,  # Within that term: of each noise band,
        harmonics_weight=4.0,  # and of a harmonic, over the square root of its number.
        centroid_weight=3.0,  # On the error of the decoded spectral centroid, in octaves.
        spectrogram_weight=0.0,  # λ0
        hellinger_weight=0.0,  # On the same spectrograms' square roots. The paper has no such term.
        deep_feature_weight=0.0,  # λ1
        distance_path="",  # Its weights: the authors' .pth file, an .npz, or a `jnd` model.
        latent_weight=1.0,  # λ2
        commitment_weight=0.25,  # The paper's β.
        augmented_share=0.75,  # Of the training input, made to sound like other things.
        centroid_spread=0.6,  # Octaves of that input's centroid, for a deviation of the frame's.
        colouring_db=4.0,  # Of the random equalizer before the encoder, while training.
    )
    config.optimizer = dict(
        name="muon",
        learning_rate=4e-3,
        warmup_share=0.02,
        decay_share=0.7,
        final_share=0.0,
        clip_norm=1.0,
    )
    add_engine_settings(config, steps=1200, batch_size=48, validate_every=400, checkpoint_every=400)
    config.edit = dict(
        typicality=0.0,  # A preference for the codes usual at a pitch; 0.2 suits mel input.
    )
    config.evaluation = dict(
        sounds=200,  # Held-out sounds to reconstruct, and as many of other instruments to transfer.
        seconds=4.0,  # Of each.
        classifier_sounds=400,  # At most, for each instrument.
        classifier_epochs=12,
        examples=4,
    )
    config.sweep = dict(over=(), trials=0, rank_by="log_spectral_distance", maximize=False)
    return sized(config, size, PAPER_DESIGN, quick=QUICK, paper=PAPER, paper_small=PAPER_SMALL)


PAPER_DESIGN = {
    "data.sample_rate": 22_050,
    "data.window": 2048,
    "data.hop": 256,
    "data.segment_seconds": 0.7,
    "model.source": "noise",
    "model.normalized": True,
    "loss.levels_weight": 0.0,
    "loss.spectrogram_weight": 1.0,
    "loss.hellinger_weight": 10.0,
    "loss.colouring_db": 0.0,
}

QUICK = {
    "data.generated": 300,
    "model.codebook_size": 64,
    "train.steps": 400,
    "train.validate_every": 200,
    "train.checkpoint_every": 200,
    "evaluation.sounds": 16,
    "evaluation.examples": 2,
}

PAPER = {
    "model.design": "paper",
    "data.hop": 512,
    "data.segment_seconds": 1.5,
    "model.codebook_size": 1024,
    "model.code_size": 128,
    "model.width": 768,
    "model.layers": 4,
    "loss.deep_feature_weight": 0.2,
    "optimizer.name": "adam",
    "optimizer.learning_rate": 2e-4,
    "optimizer.warmup_share": 0.0,
    "optimizer.final_share": 1.0,
    "optimizer.clip_norm": 0.0,
    "train.precision": "default",
    "train.steps": 150_000,
    "train.batch_size": 20,
    "train.validate_every": 5000,
    "train.checkpoint_every": 5000,
}

PAPER_SMALL = {
    "model.design": "paper",
    "data.hop": 512,
    "data.segment_seconds": 0.14,  # Short, so that a batch holds many notes.
    "model.channels": (4, 8, 16, 16, 32, 64, 64),
    "model.codebook_size": 1024,
    "model.code_size": 32,
    "optimizer.learning_rate": 3e-3,
    "train.steps": 2000,
    "train.batch_size": 24,
    "train.validate_every": 500,
    "train.checkpoint_every": 500,
}
