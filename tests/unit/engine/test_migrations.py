"""Configs from earlier releases: stored ones, users' copies of ours, and flags."""

import copy
import json
import pickle
import shutil
import zipfile

import pytest

import timbre_jax
from tests.support import ROOT, STORED, TINY
from timbre_jax import InputError
from timbre_jax.compat import earlier_runs, migrations
from timbre_jax.engine import configs, registry
from timbre_jax.engine.storage.workdirs import Workdir

every_pipeline = pytest.mark.parametrize("pipeline", registry.names())


def plain(value):
    return list(value) if isinstance(value, tuple) else value


@every_pipeline
def test_every_key_has_a_frozen_default(pipeline):
    keys = configs.flatten(configs.load_config(pipeline)).keys() - {"pipeline"}
    assert keys == migrations.frozen_defaults(pipeline).keys()
    assert not keys & migrations.RENAMED.get(pipeline, {}).keys()


@every_pipeline
@pytest.mark.parametrize("size", ["default", "quick", "paper"])
@pytest.mark.parametrize("release", [1, 2])
@pytest.mark.filterwarnings("error::timbre_jax.InputWarning")
def test_a_copy_of_a_released_config_gives_its_values_under_their_names(pipeline, size, release):
    folder = STORED / f"configs-{release}"
    config = configs.load_config(f"{folder}/{pipeline}.py:{size}")
    registry.check(config)
    for key, value in json.loads((folder / "values.json").read_text())[pipeline][size].items():
        assert plain(config[key]) == value, key
    assert pipeline == "jnd" or config.model.design == ("paper" if size == "paper" else "default")


@pytest.mark.parametrize(
    ("pipeline", "earlier", "present"),
    [
        ("perceptual_vae", {"data.window": "hamming"}, {"data.window_shape": "hamming"}),
        ("perceptual_vae", {"model.context": False}, {"model.design": "paper"}),
        (
            "spinvae",
            {"data.held_out_share": 0.05},
            {"data.validation_share": 0.05, "data.test_share": 0.05},
        ),
        (
            "spinvae",
            {"model.token_latent_size": 0},
            {"model.design": "paper", "model.tokens": "group"},
        ),
        (
            "descriptor_vae",
            {"model.filters": 4},
            {"model.design": "paper", "loss.ssim_weight": 400},
        ),
        ("spinvae", {"morph.presets_per_step": 10}, {"morph.candidates_per_step": 30}),
        ("spinvae", {"data.excursions": 3}, {"data.mutations": 3}),
        ("vq_timbre", {"loss.disguised_share": 0.2}, {"loss.augmented_share": 0.2}),
        ("vq_timbre", {"loss.beta": 0.5}, {"loss.commitment_weight": 0.5}),
        (
            "vq_timbre",
            {"model.network": "waveform"},
            {"model.design": "paper", "model.restart_after": 40},
        ),
        ("xamrt", {"train.steps": 5}, {"mosaic.max_depth": 5}),
        ("xamrt", {"grains.cut": "fixed"}, {"model.design": "paper", "mosaic.prune": 0.99}),
    ],
)
def test_an_earlier_key_changes_what_it_changed_and_no_more(pipeline, earlier, present):
    ((key, value),) = earlier.items()
    section, name = key.split(".")
    assigned = pickle.loads(pickle.dumps(copy.deepcopy(configs.load_config(pipeline))))
    setattr(assigned[section], name, value)
    partial = configs.completed({"pipeline": pipeline, section: {name: value}})
    for config in (configs.load_config(pipeline, {key: str(value)}), assigned, partial):
        assert {key: config[key] for key in earlier | present} == earlier | present


@pytest.fixture
def improved_default(tmp_path, monkeypatch):
    """A later release, in which `edit.typicality` and `loss.colouring_db` have better values."""
    shipped = shutil.copytree(ROOT / "configs", tmp_path / "configs")
    text = (shipped / "vq_timbre.py").read_text().replace("typicality=0.0", "typicality=0.7")
    (shipped / "vq_timbre.py").write_text(text.replace("colouring_db=4.0", "colouring_db=9.0"))
    monkeypatch.setattr(configs.loading, "_SHIPPED", shipped)


def test_better_defaults_reach_new_runs_but_no_stored_model_or_copy(improved_default, tmp_path):
    zipfile.ZipFile(STORED / "vq_timbre-1-workdir.zip").extractall(folder := tmp_path / "run")
    stored = json.loads((folder / "config.json").read_text())
    del stored["edit"], stored["loss"]["colouring_db"]
    (folder / "config.json").write_text(json.dumps(stored))
    text = (STORED / "configs-1" / "vq_timbre.py").read_text()
    (tmp_path / "copy.py").write_text(text.replace("typicality=0.2,", ""))
    assert configs.completed({"pipeline": "vq_timbre"}).edit.typicality == 0.7
    assert timbre_jax.load(folder).config.edit.typicality == 0.2
    assert configs.load_config(tmp_path / "copy.py").edit.typicality == 0.2

    Workdir(folder).check_config(resumed := configs.load_config("vq_timbre", TINY["vq_timbre"]))
    assert resumed.loss.colouring_db == 4
    changed = configs.load_config("vq_timbre", TINY["vq_timbre"] | {"loss.colouring_db": 1})
    with pytest.raises(InputError, match="colouring_db was 4.0 and is now 1.0.*config.json"):
        Workdir(folder).check_config(changed)
    Workdir(folder).check_config(configs.load_config(folder / "config.json"))


@pytest.mark.parametrize("spec", ["spinvae:paper", "spinvae"])
def test_an_earlier_run_of_the_papers_design_keeps_its_network_and_loss(spec):
    stored = json.loads((STORED / "configs-2" / "values.json").read_text())["spinvae"]["paper"]
    stored = migrations.renamed(
        "spinvae", stored | {"loss.gamma": 0.03} if spec == "spinvae" else stored
    )
    config = configs.load_config(spec, {"model.design": "paper"})
    now, source = configs.flatten(config), configs.migrated(stored)
    now |= earlier_runs.settings_to_resume(stored, now, configs.defaults("spinvae"))
    kept = "loss.gamma", "loss.timbre_reduction", "loss.preset_weight", "model.memory_mlp"
    assert [now[key] for key in kept] == [stored["loss.gamma"], "mean", 1, False]
    assert now["train.precision"] == source.train.precision == ""
    assert now["optimizer.adam_b2"] == source.optimizer.adam_b2 == 0.999
    assert registry.inherited(config, source) == {
        "model.memory_mlp": False,
        "model.audio_batch_norm": False,
    }


@pytest.mark.parametrize("release", [1, 2])
def test_an_earlier_run_of_bittons_design_keeps_its_network(release):
    stored = json.loads((STORED / f"configs-{release}" / "values.json").read_text())
    stored = migrations.renamed("vq_timbre", stored["vq_timbre"]["paper"])
    config, kept = configs.load_config("vq_timbre:paper"), {"normalized": False, "restart_after": 0}
    resumed = earlier_runs.settings_to_resume(
        stored, configs.flatten(config), configs.defaults("vq_timbre")
    )
    for settings in (resumed, registry.inherited(config, configs.migrated(stored))):
        assert {key: settings[f"model.{key}"] for key in kept} == kept
    assert resumed["loss.hellinger_weight"] == 0


@pytest.mark.parametrize("pipeline", ["perceptual_vae", "descriptor_vae"])
@pytest.mark.parametrize("release", [1, 2])
def test_an_earlier_run_at_the_papers_size_keeps_its_loss(pipeline, release):
    stored = json.loads((STORED / f"configs-{release}" / "values.json").read_text())
    stored = migrations.renamed(pipeline, stored[pipeline]["paper"])
    today = configs.flatten(configs.load_config(f"{pipeline}:paper"))
    resumed = today | earlier_runs.settings_to_resume(stored, today, configs.defaults(pipeline))
    before = configs.flatten(configs.migrated(stored))
    keys = [key for key in today if key.startswith("loss.")]
    assert [resumed[key] for key in keys] == [before[key] for key in keys]
    assert [resumed[key] for key in keys] != [today[key] for key in keys]
