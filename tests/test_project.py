"""Packaging, launchers and docs."""

import configparser
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
import soundfile

import timbre_jax
from tests.support import ROOT
from timbre_jax import descriptors
from timbre_jax.cli import entry
from timbre_jax.data import instruments
from timbre_jax.jobs import registry
from timbre_jax.synths import vital
from timbre_jax.training import configs

PAGES = [ROOT / "README.md", ROOT / "BUILD_NOTES.md", *sorted(ROOT.glob("docs/*.md"))]
PIPELINES = {name: name for name in registry.names()}


def test_the_wheel_lists_every_package():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    folders = {
        path.parent
        for path in (ROOT / "timbre_jax").rglob("*")
        if path.suffix in (".py", ".timbre")
    }
    found = {".".join(folder.relative_to(ROOT).parts) for folder in folders}
    assert set(setup["options"]["packages"].split()) == found | {"timbre_jax.configs"}


def test_shipped_models_fit_their_budget_and_have_cards():
    models = list((ROOT / "timbre_jax" / "models").glob("*.timbre"))
    assert 0 < sum(path.stat().st_size for path in models) <= 25e6
    assert all(path.with_suffix(".md").exists() for path in models)


@pytest.mark.parametrize(
    "words", [["-m", "timbre_jax"], ["-m", "timbre_jax", "morph"], ["launch/sweep.py"]]
)
def test_help_has_an_example_and_does_not_import_jax(words):
    command = [sys.executable, "-X", "importtime", *words, "--help"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "example:" in result.stdout
    assert " argparse\n" in result.stderr and not re.search(r" (jax|numpy)\n", result.stderr)


def test_a_launcher_exits_with_2_and_one_line():
    command = [
        sys.executable,
        "launch/train.py",
        "--config=configs/spinvae.py",
        "--config.sed",
        "1",
    ]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (
        2,
        "error: the config has no key sed; did you mean seed?\n",
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_parse(page):
    text = page.read_text().replace("\\\n", " ")
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for line in re.findall(r"^(?:\.venv/bin/)?timbre-jax (.*)", text, re.MULTILINE):
        words, overrides = entry._take_config_keys(shlex.split(line, comments=True))
        arguments = entry._parser().parse_args(words)
        named = overrides and getattr(arguments, "config", None)
        known = configs.flatten(configs.load_config(named or PIPELINES.get(page.stem, "spinvae")))
        assert overrides.keys() <= known.keys(), line


@pytest.mark.parametrize("name", ["vq_timbre", "perceptual_vae", "descriptor_vae", "xamrt"])
def test_a_pages_examples_run(name, tmp_path, monkeypatch, run):
    """All but those that train, which the engine's tests cover at a smaller size."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "samples").mkdir()
    sounds = ("in", "voice", "note", "a", "b", "oboe", "cello", "beatbox", "imitation")
    for seed, sound in enumerate((*sounds, "samples/1", "samples/2")):
        soundfile.write(f"{sound}.wav", *instruments.play("brass", seed))
    text = (ROOT / "docs" / f"{name}.md").read_text().replace("\\\n", " ")
    lines = re.findall(r"^timbre-jax ((?!train|sweep|export).*)", text, re.MULTILINE)
    assert lines
    for line in [line for line in lines if ".timbre" not in line]:
        code, _, errors = run(*shlex.split(line, comments=True))
        assert code == 0, errors
    audio, sample_rate = soundfile.read("in.wav")
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(
            example,
            {"timbre_jax": timbre_jax, "np": np, "audio": audio, "sample_rate": sample_rate},
        )


def test_the_docs_name_every_descriptor_and_control():
    text = (ROOT / "docs" / "descriptors.md").read_text()
    for name in descriptors.UNITS:
        assert f"`{re.sub(r'(_[0-9]+)?_(median|iqr)$', '', name)}" in text, name
    text = (ROOT / "docs" / "synthesizers.md").read_text()
    assert all(f"`{control.name}`" in text for control in vital.CONTROLS.values())
