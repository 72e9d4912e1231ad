import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import timbre_jax
from tests.support import tiny_run
from tests.unit.pipelines.xamrt.test_mosaics import RATE, hit

SONIC_PI = Path("/usr/share/sonic-pi/samples")


def test_experiment_1_reaches_the_papers_figures():
    results = json.loads((tiny_run("xamrt") / "results.json").read_text())
    for outcome in results["tones"]:
        least = {"xamrt": 0.83, "transport": 0.95}.get(outcome["method"])
        if least:
            assert outcome["correlation"] >= 0.97 and outcome["efficiency"] >= least
        elif outcome["method"] != "random":
            assert outcome["efficiency"] < 0.7


@pytest.mark.skipif(not SONIC_PI.is_dir(), reason="Debian's sonic-pi-samples is not installed")
@pytest.mark.slow
def test_experiment_2_on_real_recordings(tmp_path, run):
    (tmp_path / "in").mkdir()
    for name in (
        "loop_amen_full",
        "loop_tabla",
        "loop_3d_printer",
        "loop_safari",
        "ambi_lunar_land",
    ):
        shutil.copy(SONIC_PI / f"{name}.flac", tmp_path / "in")
    assert (
        run(
            "train",
            "--config=xamrt:paper",
            f"--config.data.path={tmp_path / 'in'}",
            f"--workdir={tmp_path / 'run'}",
        )[0]
        == 0
    )
    found = json.loads((tmp_path / "run" / "results.json").read_text())["mosaics"]
    methods = found["methods"]
    assert found["pairs"] == 20 and found["p"] < 1e-3
    assert (
        found["ceiling"]
        > methods["xamrt"]["efficiency"]
        > methods["normalized"]["efficiency"] + 0.1
    )
    assert methods["xamrt"]["following"] > 0.5 > 0.1 > methods["random"]["following"]


@pytest.mark.slow
def test_a_saved_corpus_needs_no_files_and_plays_the_same(tmp_path, run, refused):
    (folder := tmp_path / "sounds").mkdir()
    for f0_hz in (1000, 2000, 4000):
        soundfile.write(folder / f"{f0_hz}.wav", hit(f0_hz), RATE)
    control, saved = tmp_path / "control.wav", tmp_path / "corpus.timbre"
    soundfile.write(control, np.concatenate([hit(100), hit(900)]), 22_050)
    assert run("mosaic", control, folder, f"--out={tmp_path / 'a.wav'}")[0] == 0
    assert "is also an input" in refused("mosaic", control, folder, f"--out={folder / '1000.wav'}")
    for _ in ("fits", "finds it fitted"):
        assert (
            run(
                "train",
                "--config=xamrt",
                f"--config.data.path={folder}",
                f"--workdir={tmp_path / 'run'}",
            )[0]
            == 0
        )
    assert run("export", f"--model={tmp_path / 'run'}", f"--out={saved}")[0] == 0
    shutil.rmtree(folder)
    assert run("mosaic", control, saved, f"--out={tmp_path / 'b.wav'}")[0] == 0
    (first, rate), (second, _) = (soundfile.read(tmp_path / name) for name in ("a.wav", "b.wav"))
    assert rate == 22_050 and len(first) == 26_460 and first.any() and np.array_equal(first, second)
    assert run("find", control, saved, "--top=2")[1].count(".wav,") == 2
    assert not timbre_jax.load(saved).mosaic(np.zeros(500), 8000).any()
