import json

import numpy as np
import pytest
import soundfile

from tests.support import tiny_flags
from tests.unit.pipelines.descriptor_vae.test_notes import RATE, note
from timbre_jax.engine.storage.workdirs import Workdir
from timbre_jax.engine.trainer import logs


@pytest.mark.slow
def test_the_papers_network_trains_on_the_steady_notes_of_one_recording(tmp_path, run):
    tremolo = note() * (1 + np.sin(2 * np.pi * 5 * np.arange(RATE) / RATE)) / 2
    pieces = [*map(note, (110, 220, 330, 440, 550, 660)), note(60), tremolo, note(220) + note(311)]
    soundfile.write(
        tmp_path / "all.wav", np.concatenate([np.pad(p, (0, 4000)) for p in pieces]), RATE
    )
    changes = {
        "data.path": tmp_path / "all.wav",
        "data.tracker": "crepe-tiny",
        "model.design": "paper",
        "model.filters": 4,
        "model.hidden_widths": (),
    }
    changes |= {
        "evaluation.reshaped": 3,
        "evaluation.examples": 1,
    }
    assert (
        run("train", *tiny_flags("descriptor_vae", changes), f"--workdir={tmp_path / 'run'}")[0]
        == 0
    )
    assert json.loads((tmp_path / "run" / "results.json").read_text())["data"]["notes"] == 6
    rows = logs.read_metrics(Workdir(tmp_path / "run").path)
    assert rows[-1]["mse"] < 0.8 * rows[0]["mse"] and rows[-1]["ssim"] > rows[0]["ssim"] + 0.2


@pytest.mark.slow
def test_the_papers_term_brings_the_decoded_centroid_nearer(tmp_path, run):
    changes = {"model.design": "paper", "model.filters": 4, "model.hidden_widths": ()}
    changes |= {"data.generated": 100, "loss.descriptor_units": "linear", "loss.beta": 0.1}
    changes |= {"train.steps": 300, "train.validate_every": 300, "train.checkpoint_every": 300}

    def error_hz(weight):
        flags = tiny_flags("descriptor_vae", changes | {"loss.descriptor_weight": weight})
        assert run("train", *flags, f"--workdir={tmp_path / str(weight)}")[0] == 0
        results = json.loads((tmp_path / str(weight) / "results.json").read_text())
        return results["centroid_error_hz"]

    assert error_hz(0.1) < 0.75 * error_hz(0)
