"""XAMRT (Stowell and Plumbley 2010): a corpus of sounds to make mosaics from.

    python launch/train.py --config=configs/xamrt.py --config.data.path=samples/

It indexes the folder, saves it, and runs the paper's two experiments, in well under a minute.
`:paper` has the paper's fixed grains and plain lookup; `:quick` has less generated data.
"""

from ml_collections import ConfigDict

from timbre_jax.engine.configs import sized


def get_config(size: str = "default") -> ConfigDict:
    config = ConfigDict()
    config.pipeline = "xamrt"
    config.seed = 0
    config.data = dict(
        path="",  # A file, a folder, NSynth or a TFDS data set. Empty: generated notes.
        generated=200,
    )
    # "default" cuts at onsets. "paper" cuts fixed grains, and also sets the keys of PAPER_DESIGN.
    config.model = dict(design="default")
    config.grains = dict(
        seconds=0.1,  # Of fixed grains.
        longest_seconds=0.4,  # Of those cut at onsets.
        silence_db=-45.0,  # Grains this far under a file's loudest are silence.
        features="paper",  # The paper's ten, "embed", or descriptors: "brightness,mfcc".
    )
    config.mosaic = dict(
        method="xamrt",  # Or "transport", "normalized", "nearest", "random".
        prune=0.99,
        max_depth=64,  # The most levels that a tree may have.
        continuity=0.3,  # Weights in the choice among a leaf's grains, beside 1 for timbre.
        pitch=0.3,
        loudness=0.1,
        follow_loudness=True,  # Play each grain at the control's level.
        fade_seconds=0.006,
    )
    config.evaluation = dict(excerpts=5, grains=2000, examples=3)
    config.sweep = dict(over=(), trials=0, rank_by="efficiency", maximize=True)
    return sized(config, size, PAPER_DESIGN, quick=QUICK, paper=PAPER)


QUICK = {"data.generated": 50}

PAPER = {"model.design": "paper"}

PAPER_DESIGN = {
    "mosaic.prune": 0.0,
    "mosaic.continuity": 0.0,
    "mosaic.pitch": 0.0,
    "mosaic.loudness": 0.0,
    "mosaic.follow_loudness": False,
    "mosaic.fade_seconds": 0.05,
}
