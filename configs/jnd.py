"""The deep feature distance (Manocha et al. 2020), learned from pairs that listeners told apart.

    python launch/train.py --config=configs/jnd.py --config.data.path=pairs.csv

The table has the columns first, second and different; docs/vq_timbre.md has an example. The model
then serves as `loss.distance_path` of vq_timbre.

`:quick` takes two minutes and only shows that all works. `:paper` has the authors' widths.
"""

from ml_collections import ConfigDict

from timbre_jax.engine.configs import add_engine_settings, sized


def get_config(size: str = "default") -> ConfigDict:
    config = ConfigDict()
    config.pipeline = "jnd"
    config.seed = 0
    config.data = dict(
        path="",  # The table. Empty: generated pairs, rated by a simulated listener.
        generated=2000,
        split_seed=0,
        validation_share=0.1,
        test_share=0.15,
        sample_rate=22_050,
        seconds=0.5,  # From the start of each sound.
    )
    config.model = dict(channels=(16,) * 4 + (32,) * 4)
    config.loss = dict(gain_db=20.0)  # Each pair is turned down by up to this much, at random.
    config.optimizer = dict(
        name="adam",
        learning_rate=3e-3,
        warmup_share=0.02,
        decay_share=0.7,
        final_share=0.0,
        clip_norm=1.0,
    )
    add_engine_settings(config, steps=4000, batch_size=16, validate_every=500, checkpoint_every=500)
    config.evaluation = dict(pairs=2000, examples=2)
    config.sweep = dict(over=(), trials=0, rank_by="auc", maximize=True)
    return sized(config, size, quick=QUICK, paper=PAPER)


QUICK = {"data.generated": 400, "train.steps": 400, "train.validate_every": 200}

PAPER = {
    "data.seconds": 2.5,
    "model.channels": (16,) * 4 + (32,) * 5 + (64,) * 5,
    "optimizer.learning_rate": 1e-3,
    "train.precision": "default",
    "train.steps": 100_000,
}
