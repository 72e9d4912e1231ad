"""Training on a plug-in, and opening the model elsewhere."""

import json
import shutil
import subprocess

import numpy as np
import pytest

import timbre_jax
from tests.support import tiny_flags
from timbre_jax.synths import registry


@pytest.mark.release
def test_a_model_skips_fatal_presets_and_loads_no_code(toy, run, refused, tmp_path, monkeypatch):
    rng, name, workdir = np.random.default_rng(0), toy("preset_crash"), tmp_path / "run"
    (presets := tmp_path / "presets").mkdir()
    for number, (level, overtone, shape) in enumerate(rng.random((30, 3))):
        values = {"Level": 0.1 + level / 2, "Overtone": 0.4 * overtone, "Shape": shape}
        (presets / f"{number}.json").write_text(json.dumps(values))
    (presets / "fatal.json").write_text('{"Overtone": 0.5}')
    changes = {"data.synth": name, "data.path": presets, "data.duplicate_distance": 0}
    code, _, errors = run("train", *tiny_flags("spinvae", changes), f"--workdir={workdir}")
    assert code == 0 and "cannot play: 'fatal'" in errors, errors

    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(registry, "_opened", {})
        elsewhere.setattr(subprocess, "Popen", None)
        model, out = timbre_jax.load(workdir), f"--out={tmp_path / 'out'}"
        assert model.decode(np.zeros(68)).params.shape == (1, 6)
        for words in (("morph", 1, 3, out), ("evaluate",)):
            assert "--synth=plugin:" in refused(*words, f"--model={workdir}")
    assert "trained on 6 controls" in refused("vary", 1, f"--model={workdir}", "--synth=dx7", out)
    moved = shutil.copy(toy().removeprefix("plugin:"), tmp_path / "moved.so")
    words = "morph", 1, 3, "--steps=4", "--effort=0.05", f"--synth=plugin:{moved}", out
    code, _, errors = run(*words, f"--model={workdir}")
    assert code == 0 and len(list(tmp_path.glob("out/*.fxp"))) == 4, errors
