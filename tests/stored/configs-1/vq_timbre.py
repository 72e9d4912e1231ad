"""Vector-quantized timbre (Bitton, Esling and Harada 2020): turns any sound into one instrument.

    python launch/train.py --config=configs/vq_timbre.py --config.data.path=orchestra/ \\
        --config.data.instrument=cello

This takes about four minutes on two cores; docs/vq_timbre.md says what to expect. `data.path` may
also be one instrument's folder, but the other instruments are what scores the transfers.

`:quick` takes two minutes and only shows that all works. `:paper` needs an accelerator.
"""

from ml_collections import ConfigDict

from timbre_jax.training.configs import add_engine_settings, sized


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
        sample_rate=22_050,
        window=2048,
        hop=256,
        segment_seconds=0.7,
        silence_db=-45.0,  # Frames this far under a file's loudest are cut out.
    )
    config.model = dict(
        network="spectrum",  # Or "waveform": the paper's convolutions and filter.
        source="harmonic",  # A tone at the input's pitch, with noise. Or "noise" alone.
        codes=256,  # 0: the continuous baseline.
        code_size=12,
        width=128,
        layers=2,  # On each side of the GRU.
        channels=(32, 64, 64, 128, 128, 256, 256),  # Of the waveform encoder.
        restart_after=40,  # Steps that a code may go unused. 0: never restart one.
    )
    config.loss = dict(
        levels=1.0,  # On the harmonics' and the noise's levels, which needs no synthesis.
        spectrogram=0.0,  # λ0
        deep_feature=0.0,  # λ1
        distance_path="",  # Its weights: the authors' .pth file, an .npz, or a `jnd` model.
        latent=1.0,  # λ2
        beta=0.25,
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
    add_engine_settings(config, steps=2500, batch_size=24, validate_every=500, checkpoint_every=500)
    config.edit = dict(
        typicality=0.2,  # How far a transfer prefers the codes that are usual at its pitch.
    )
    config.evaluation = dict(
        sounds=200,  # Held-out sounds to reconstruct, and as many of other instruments to transfer.
        seconds=4.0,  # Of each.
        classifier_sounds=400,  # At most, for each instrument.
        classifier_epochs=12,
        examples=4,
    )
    config.sweep = dict(over=(), trials=0, rank_by="log_spectral_distance", maximize=False)
    return sized(config, size, quick=QUICK, paper=PAPER)


QUICK = {
    "data.generated": 300,
    "model.codes": 64,
    "train.steps": 600,
    "train.validate_every": 200,
    "train.checkpoint_every": 200,
    "evaluation.sounds": 16,
    "evaluation.examples": 2,
}

PAPER = {
    "data.hop": 512,
    "data.segment_seconds": 1.5,
    "model.network": "waveform",
    "model.source": "noise",
    "model.codes": 1024,
    "model.code_size": 128,
    "model.width": 768,
    "model.layers": 4,
    "model.restart_after": 0,
    "loss.levels": 0.0,
    "loss.spectrogram": 1.0,
    "loss.deep_feature": 0.2,
    "loss.colouring_db": 0.0,
    "optimizer.name": "adam",
    "optimizer.learning_rate": 2e-4,
    "optimizer.warmup_share": 0.0,
    "optimizer.final_share": 1.0,
    "optimizer.clip_norm": 0.0,
    "train.steps": 150_000,
    "train.batch_size": 20,
    "train.validate_every": 5000,
    "train.checkpoint_every": 5000,
}
