"""Every pipeline that trains on sounds or voices, on data sets as people have them."""

import itertools
import json

import numpy as np
import pytest
import soundfile

from tests import forms
from tests.support import tiny_flags
from timbre_jax.synths import dx7


def untidy(folder):
    forms.write_untidy_folder(folder)
    return folder


def one_file(folder):
    notes = [np.append(forms.note(32_000, 0.5, f0), np.zeros(4000)) for f0 in range(200, 440, 20)]
    soundfile.write(folder / "take.flac", np.outer(np.concatenate(notes), [1, 0.5]), 32_000)
    return folder / "take.flac"


def short_hits(folder):
    """Shorter than any training segment, and with no attack to speak of."""
    for f0_hz in range(200, 440, 20):
        hit = forms.note(44_100, 0.4, f0_hz)[8820:] * np.linspace(1, 0, 8820)
        soundfile.write(folder / f"{f0_hz}.wav", hit, 44_100)
    return folder


def silent(folder):
    for number in range(4):
        soundfile.write(folder / f"{number}.wav", np.zeros(8000 + number), 16_000)
    return folder


def command(pipeline, make, tmp_path):
    (tmp_path / "in").mkdir()
    changes = {"data.path": make(tmp_path / "in"), "train.steps": 2}
    if pipeline == "vq_timbre":
        changes["data.segment_seconds"] = 0.3
    if pipeline in ("perceptual_vae", "jnd"):  # These need a table, of at least a few sounds.
        rated = forms.write_audio_forms(tmp_path / "rated") if make is not silent else []
        rated = rated or sorted((tmp_path / "in").iterdir())
        rows = [f"{a},{b},{i % 2}" for i, (a, b) in enumerate(zip(rated, rated[::-1], strict=True))]
        table = tmp_path / "rated.csv"
        if pipeline == "jnd":
            table.write_text("\n".join(["first,second,different", *rows]))
            changes["data.path"] = table
        else:
            table.write_text("\n".join(["sound,other,warm", *rows]))
            changes |= {"data.unrated_path": changes["data.path"], "data.ratings_path": table}
            changes |= {"data.path": rated[0].parent, "pretrain.steps": 2}
    return ["train", *tiny_flags(pipeline, changes), f"--workdir={tmp_path / 'run'}"]


ON_SOUNDS = ["vq_timbre", "descriptor_vae", "perceptual_vae", "xamrt"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pipeline", "make"),
    [
        pytest.param(*case, marks=[] if case == ("vq_timbre", untidy) else [pytest.mark.release])
        for case in [*itertools.product(ON_SOUNDS, (untidy, one_file, short_hits)), ("jnd", untidy)]
    ],
)
def test_it_trains_and_reports(pipeline, make, tmp_path, run):
    code, _, errors = run(*command(pipeline, make, tmp_path))
    assert code == 0, errors
    assert ("broken.wav" in errors) == (make is untidy and pipeline != "jnd")
    assert all(
        "skipped" in line or "NaN" in line for line in errors.splitlines() if "warning" in line
    ), errors
    text = (tmp_path / "run" / "results.json").read_text()
    assert "NaN" not in text and not json.loads(text)["data"]["generated"]


@pytest.mark.parametrize("pipeline", ON_SOUNDS)
def test_silence_is_refused_and_leaves_no_folder(pipeline, tmp_path, refused):
    message = refused(*command(pipeline, silent, tmp_path))
    assert "silent" in message or "no steady" in message
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_spinvae_trains_on_a_folder_of_every_form(tmp_path, run):
    (tmp_path / "in").mkdir()
    for number, content in enumerate(forms.dx7_forms(dx7.DX7().generate(32, 0)).values()):
        (tmp_path / "in" / f"{number}.Syx").write_bytes(content)
    (tmp_path / "in" / "cut.syx").write_bytes(content[:100])
    flags = tiny_flags("spinvae", {"data.path": tmp_path / "in", "train.steps": 2})
    code, _, errors = run("train", *flags, f"--workdir={tmp_path / 'run'}")
    assert code == 0 and "cut.syx" in errors
    data = json.loads((tmp_path / "run" / "results.json").read_text())["data"]
    assert (data["read"], data["repeated"]) == (32 * (number + 1), 32 * number)
