"""Whatever trains can be saved: any accepted config, under any folder's name."""

import csv
import tempfile

import jax
import numpy as np
import pytest
import soundfile

import timbre_jax
from tests.support import LINE_FIT, SOUND, TINY, TRAINED, finish, start
from timbre_jax.engine import configs, paths, registry, runs
from timbre_jax.engine.plan import State
from timbre_jax.engine.storage.checkpoints import Checkpoints

PATTERNS = "cello [take 2] *?"


def random_changes(pipeline, seed):
    """A third of the model's and the loss's switches and sizes, and the design and optimizer."""
    rng, settings = np.random.default_rng(seed), timbre_jax.load_config(pipeline, TINY[pipeline])
    changes = {"optimizer.name": str(rng.choice(["adam", "muon"]))}
    for key, value in configs.flatten(settings).items():
        if key.startswith(("model.", "loss.")) and isinstance(value, int) and rng.random() < 1 / 3:
            sizes = [0, 1, 2, value, 2 * value, 2 * value, 4 * value]
            changes[key] = not value if isinstance(value, bool) else int(rng.choice(sizes))
    return changes


def assert_saves(config, folder):
    plan, rng = registry.get_pipeline(config.pipeline).plan(config), np.random.default_rng(0)
    params = jax.eval_shape(plan.initialize, jax.random.key(0))
    shapes = State(params, jax.eval_shape(plan.stages[-1].optimizer.init, params))
    state = jax.tree.map(lambda x: (9 * rng.random(x.shape)).astype(x.dtype), shapes)
    (stored := Checkpoints(paths.absolute(folder))).save(1, state, keep=1)
    jax.tree.map(np.testing.assert_array_equal, stored.restore_params()[1], state.params)
    return params


@pytest.mark.slow
@pytest.mark.parametrize("pipeline", TRAINED)
def test_a_random_config_is_refused_or_can_be_saved(pipeline, tmp_path):
    saved = 0
    for seed in range(100):
        try:
            changes = TINY[pipeline] | random_changes(pipeline, seed)
            registry.check(config := timbre_jax.load_config(pipeline, changes))
            assert_saves(config, tmp_path / str(seed))
        except timbre_jax.InputError as error:
            assert "damaged" not in str(error)
        else:
            saved += 1
        if saved == 3:
            return
    pytest.fail(f"only {saved} configs were accepted")


def test_a_spinvae_whose_attributes_leave_no_other_dimensions_can_be_saved(tmp_path):
    changes = TINY["spinvae"] | {"loss.dims_per_attribute": 3, "model.latent_size": 120}
    params = assert_saves(timbre_jax.load_config("spinvae", changes), tmp_path)
    assert min(leaf.size for leaf in jax.tree.leaves(params)) == 0


@pytest.mark.slow
def test_a_spinvae_with_too_few_dimensions_to_steer_every_attribute_still_adjusts(tmp_path):
    changes = TINY["spinvae"] | {"loss.dims_per_attribute": 3, "model.latent_size": 120}
    timbre_jax.train(timbre_jax.load_config("spinvae", changes), tmp_path, evaluate=False)
    model = timbre_jax.load(tmp_path)
    (first, *_, last), preset = model.attributes, model.synth.generate(1, seed=0)
    assert len(model.adjust(preset, {first: 0.5}, method="latent")) == 1
    assert model.guide.predict_attributes(preset.params, [first, last])[0, 1] == 0
    with pytest.raises(timbre_jax.InputError, match=f"steers: {first}"):
        model.adjust(preset, {last: 0.5}, method="latent")


def test_data_the_cache_and_an_export_may_lie_under_a_name_with_patterns(tmp_path, monkeypatch):
    (folder := tmp_path / PATTERNS / "sounds").mkdir(parents=True)
    soundfile.write(folder / "[a].wav", np.tile(SOUND, 4), 16_000)
    monkeypatch.setenv("TIMBRE_JAX_CACHE", str(folder.with_name("cache")))
    monkeypatch.setattr(tempfile, "tempdir", str(folder.parent))
    config = timbre_jax.load_config("xamrt", {"data.path": str(folder)})
    timbre_jax.train(config, workdir := folder.with_name("run"), evaluate=False)
    runs.export(str(workdir), exported := folder.with_name("[b].timbre"))
    mosaics = [timbre_jax.load(model).mosaic(SOUND, 16_000) for model in (workdir, exported)]
    np.testing.assert_array_equal(*mosaics)
    assert np.abs(mosaics[0]).max() > 0.05 and list(folder.with_name("cache").iterdir())


@pytest.mark.slow
def test_a_sweep_may_lie_under_a_name_with_patterns(tmp_path):
    folder = tmp_path / PATTERNS
    command = ["sweep", f"--config={LINE_FIT}", "--over=seed=0", f"--workdir={folder}"]
    finish(start(*command, TIMBRE_JAX_CACHE=str(tmp_path / PATTERNS)))
    (row,) = csv.DictReader((folder / "sweep.csv").read_text().splitlines())
    assert row["seeds"] == "1"
