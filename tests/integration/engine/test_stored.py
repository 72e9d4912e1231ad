"""What users have stored keeps giving what it gave. SPINVAE's tests check its format 1."""

import json
import shutil
import zipfile

import numpy as np
import pytest

import timbre_jax
from tests.support import STORED, TRAINED, USES, logged, tiny_flags
from timbre_jax.synths import dx7

OUTPUTS = USES | {"spinvae": lambda model: model.encode(dx7.DX7().generate(2, 0))}


def gives_its_outputs(model, name):
    expected = np.load(STORED / f"{name}-outputs.npz")["outputs"]
    found = OUTPUTS[name.partition("-")[0]](timbre_jax.load(model))
    np.testing.assert_allclose(found, expected, atol=2e-3 * abs(expected).max())


@pytest.mark.parametrize(
    "name", [*(f"{pipeline}-1" for pipeline in USES), *(f"{x}-2" for x in OUTPUTS)]
)
def test_a_stored_model_gives_its_outputs_and_its_run_goes_on(name, tmp_path, run):
    zipfile.ZipFile(STORED / f"{name}-workdir.zip").extractall(tmp_path)
    for source in (*STORED.glob(f"{name}.timbre"), tmp_path):
        gives_its_outputs(source, name)
    pipeline = name.partition("-")[0]
    before, flags = logged(tmp_path), tiny_flags(pipeline, {"train.steps": 42})
    assert run("train", *flags, f"--workdir={tmp_path}", "--noevaluate")[0] == 0
    after = logged(tmp_path)
    for old, new in zip(before, after, strict=False):  # XAMRT's are computed again, on this CPU.
        assert old.pop("stage") == new.pop("stage") and new == pytest.approx(old, rel=1e-5)
    assert len(after) > len(before)
    assert json.loads((tmp_path / "run.json").read_text())["format_version"] == 3


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*-*-[0-9].timbre")), ids=lambda path: path.stem
)
def test_each_stored_design_gives_its_outputs(path):
    gives_its_outputs(path, path.stem)


@pytest.mark.slow
@pytest.mark.parametrize("pipeline", TRAINED)
def test_a_stored_config_trains_to_the_losses_that_it_logged(pipeline, tmp_path):
    zipfile.ZipFile(STORED / f"{pipeline}-2-workdir.zip").extractall(stored := tmp_path / "stored")
    if pipeline == "descriptor_vae":
        # The stored log has a wrong gradient, from the tests' XLA flags. This one had none of them.
        shutil.copy(STORED / "descriptor_vae-2-metrics.jsonl", stored / "metrics.jsonl")
    timbre_jax.train(stored / "config.json", tmp_path / "again", evaluate=False)
    # Only the first steps, since another CPU's rounding grows from there.
    for old, new in zip(logged(stored)[:3], logged(tmp_path / "again"), strict=False):
        assert old.pop("stage") == new["stage"]
        assert {name: new[name] for name in old} == pytest.approx(old, rel=5e-3)
