"""Users' own loss terms, encoders, pipelines and synthesizers."""

import json
import re
import shutil
import zipfile

import flax.linen as nn
import jax
import numpy as np
import pytest

import timbre_jax
from tests.support import ROOT, STORED, TINY, finish, logged, one_in_ci, start, tiny_flags
from tests.wheel import FROM_THE_WHEEL, NOISE, start_from_the_wheel
from timbre_jax import InputError, plugins
from timbre_jax.engine import configs, extensions, registry

EXAMPLES = ROOT / "docs" / "examples"


@pytest.fixture(autouse=True)
def nothing_stays_registered(monkeypatch):
    for kind in (plugins.PIPELINES, plugins.LOSSES, plugins.ENCODERS, plugins.SYNTHESIZERS):
        monkeypatch.setattr(kind, "_registered", {})


def first_batch(config):
    plan = registry.get_pipeline(config.pipeline).plan(config)
    plan = extensions.with_extra_losses(plan, extensions.extra_losses(config))
    return plan, plan.stages[-1].examples.gather(np.arange(4)), jax.random.key(0)


@pytest.mark.slow
@one_in_ci(["spinvae", "perceptual_vae", "descriptor_vae", "vq_timbre"], "descriptor_vae")
def test_each_weight_scales_the_term_of_its_name_and_steps_are_the_last_stages(pipeline):
    timbre_jax.register_loss("size")(lambda params, batch, outputs: outputs["latent"] ** 2)
    config = configs.load_config(pipeline, TINY[pipeline] | {"loss.extra.size": 0.5})
    if pipeline == "perceptual_vae":
        config.model.design = "paper"  # Only its last stage has the KL term.
    terms = {"loss.extra.size": "size", "loss.beta": "kl", "loss.traversal_weight": "traversal"}
    terms |= {f"loss.{name}_weight": name for name in ("levels", "latent")}

    def last_loss():
        plan, batch, key = first_batch(config)
        assert plan.stages[-1].steps == config.train.steps
        params = jax.jit(plan.initialize)(key)
        return jax.device_get(jax.jit(plan.stages[-1].loss)(params, batch, key, 1000)[:2])

    total, metrics = last_loss()
    for key in terms.keys() & configs.flatten(config).keys():
        configs.override(config, {key: config[key] + 100})
        total = total + 100 * metrics[terms[key]]
        assert last_loss()[0] == pytest.approx(total, rel=1e-4), key


class Linear(nn.Module):
    latent_size: int
    returns: str = "posterior"

    @nn.compact
    def __call__(self, inputs):
        rows = inputs.reshape(len(inputs), -1) if self.returns == "one posterior" else inputs
        latents = nn.Dense(self.latent_size, name="mine")(rows / 100)
        return latents if self.returns == "latents" else (latents, 0 * latents - 4)


@pytest.mark.parametrize(
    ("pipeline", "returns"),
    [
        ("spinvae", "one posterior"),
        ("descriptor_vae", "one posterior"),
        ("perceptual_vae", "posterior"),
        ("vq_timbre", "latents"),
    ],
)
def test_an_own_encoder_takes_the_place_of_each_pipelines(pipeline, returns):
    timbre_jax.register_encoder("linear")(Linear)
    own = {"model.encoder": "linear", "model.encoder_options.returns": returns}
    plan, batch, key = first_batch(configs.load_config(pipeline, TINY[pipeline] | own))
    shapes = jax.eval_shape(plan.initialize, key)
    assert "mine" in str(shapes) and not re.search("posterior|readout", str(shapes))
    for stage in plan.stages:
        batch = stage.examples.gather(np.arange(4))
        assert jax.eval_shape(stage.loss, shapes, batch, key, 0)[0].shape == ()


def test_mistakes_in_own_code_are_named_before_training(tmp_path):
    timbre_jax.register_encoder("linear")(Linear)
    timbre_jax.register_loss("kl")(lambda params, batch, outputs: 0.0)
    for changes, message in (
        ({"loss.extra.smooth": 1}, r"unknown loss term 'smooth' \(there are kl\)"),
        ({"loss.extra.kl": "much"}, "must be the term's weight"),
        ({"loss.extra.kl": 1}, "has a kl already"),
        ({"model.encoder": "os.system"}, "unknown encoder 'os.system'"),
        ({"model.encoder": "linear", "model.encoder_options.depth": 2}, "depth"),
    ):
        config = timbre_jax.load_config("descriptor_vae", TINY["descriptor_vae"] | changes)
        with pytest.raises(InputError, match=message):
            timbre_jax.train(config, tmp_path)


@pytest.mark.release
def test_the_examples_run_from_an_installed_wheel_in_any_folder(tmp_path):
    def run(line, code=0):
        printed = finish(start_from_the_wheel(tmp_path, *line.split()), code)
        assert not NOISE.findall(printed), printed
        return printed

    def python(script):
        return finish(start_from_the_wheel(tmp_path, "python", "-c", FROM_THE_WHEEL + script))

    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    small = " ".join(tiny_flags("descriptor_vae")[1:])
    run(
        f"timbre-jax sweep --config=own_loss.py {small} --over=loss.extra.flicker=0,1e5 --workdir=s"
    )
    without, weighted = (logged(trial)[-1] for trial in sorted(tmp_path.glob("s/trials/*")))
    assert weighted["flicker"] < 0.5 * without["flicker"]

    run(f"timbre-jax train --config=own_encoder.py {small} --noevaluate")
    assert not (tmp_path / "runs" / "own_encoder" / "report.html").exists()
    run("timbre-jax export --model=runs/own_encoder --out=own.timbre")
    assert "--code=FILE" in run("timbre-jax sample --model=own.timbre --out=a.wav", 2)
    run("timbre-jax sample --model=own.timbre --code=own_encoder.py --out=a.wav")

    run("timbre-jax train --config=own_pipeline.py")
    results = json.loads((tmp_path / "runs" / "own_pipeline" / "results.json").read_text())
    assert results["loss"] < 0.6 * results["loss_of_the_mean"]
    script = (
        "import timbre_jax as t; print(t.load('runs/own_pipeline', code='own_pipeline.py').network)"
    )
    assert "width = 64" in python(script)

    printed = run("python gradients.py")
    before, after = re.search(r"error: (.*) to (.*)", printed).groups()
    assert re.search(r"LFO speed: \d+ to (69|70|71)", printed) and float(after) < float(before)


PACKAGE = """
from pathlib import Path

import numpy as np

from timbre_jax.synths.interface import Parameter, Presets, Synthesizer


class Organ(Synthesizer):
    name = "organ"
    parameters = tuple(Parameter(f"bar_{i}", 100, section=f"bar_{i}", fades=True) for i in range(8))

    def render(self, params, note):
        time = np.arange(round(note.total_seconds * note.sample_rate)) / note.sample_rate
        cycles = 440 * 2 ** ((note.pitch - 69) / 12) * np.outer(time, np.arange(1, 9))
        return (np.sin(2 * np.pi * cycles) @ (params / 99) ** 4 / 8).astype(np.float32)

    def read(self, path):
        return Presets(params := np.loadtxt(path, ndmin=2), ["organ"] * len(params))

    def encode(self, presets, stem):
        return {Path(f"{stem}.txt"): str(presets.params.tolist()).encode()}

    def generate(self, count, seed):
        return Presets(np.random.default_rng(seed).integers(100, size=(count, 8)), [""] * count)


def spread(params, batch, outputs):
    return outputs["mean"] ** 2
"""


@pytest.mark.slow
def test_an_installed_package_brings_a_synthesizer_and_a_loss_term(tmp_path):
    (info := tmp_path / "site" / "organ-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: organ\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[timbre_jax.synthesizers]\norgan = organ:Organ\n"
        "[timbre_jax.losses]\nspread = organ:spread\n"
    )
    (info.parent / "organ.py").write_text(PACKAGE)
    (tmp_path / "two.txt").write_text("99 0 0 0 0 0 0 0\n0 0 0 99 80 0 0 0\n")
    changes = {"data.synth": "organ", "loss.extra.spread": 0.1, "data.duplicate_distance": 1}
    model, installed = tmp_path / "run", {"PYTHONPATH": str(info.parent)}
    flags = [*tiny_flags("spinvae", changes), f"--workdir={model}", "--noevaluate"]
    finish(start("train", *flags, **installed))
    assert logged(model)[-1]["spread"] > 0 and logged(model)[-1]["loss"] < logged(model)[0]["loss"]
    morph = [
        "morph",
        *(f"{tmp_path}/two.txt:{n}" for n in (1, 2)),
        f"--model={model}",
        f"--out={tmp_path}/out",
    ]
    finish(start(*morph, "--effort=0.2", **installed))
    steps = np.array(json.loads((tmp_path / "out" / "morph.txt").read_text()))
    assert (steps[0, 0], steps[-1, 3]) == (99, 99) and 0 < steps[4, 0] < 99
    assert len(np.unique(steps, axis=0)) == 9
    assert "unknown synthesizer 'organ'" in finish(start(*morph), 2)


def test_opening_a_model_imports_nothing_that_it_names(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    monkeypatch.syspath_prepend(tmp_path)
    zipfile.ZipFile(STORED / "spinvae-1-workdir.zip").extractall(folder := tmp_path / "run")
    stored = json.dumps(timbre_jax.load(folder).config.to_dict())
    for old in ('"pipeline": "spinvae"', '"encoder": ""', '"synth": "dx7"'):
        for name in ("planted", "planted:thing", str(tmp_path / "planted.py")):
            (folder / "config.json").write_text(stored.replace(old, f'{old.split()[0]} "{name}"'))
            with pytest.raises(InputError, match="unknown .*planted.*--code"):
                timbre_jax.load(folder)
    assert not (tmp_path / "ran").exists()


def test_an_own_pipeline_keeps_the_empty_sections_of_the_shipped_config_it_builds_on():
    @timbre_jax.register_pipeline("mine")
    class Mine(timbre_jax.Pipeline):
        plan = restore = None

    config = timbre_jax.load_config("spinvae")
    config.pipeline = "mine"
    assert dict(configs.migrated(config).model.encoder_options) == {}
