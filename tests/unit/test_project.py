"""Packaging, launchers and docs."""

import configparser
import re
import shlex
import subprocess
import sys

import pytest
import soundfile

from tests.support import ROOT, finish, start, tone
from timbre_jax import descriptors
from timbre_jax.cli import entry
from timbre_jax.engine import configs, registry
from timbre_jax.synths import dx7, vital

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
        named = named or PIPELINES.get(page.stem, "spinvae")
        if "/config.json" not in named:
            config = configs.load_config(
                named.replace("own_", f"{ROOT}/docs/examples/own_"), overrides
            )
            assert overrides.keys() <= configs.flatten(config).keys(), line  # No earlier names.


def test_the_help_fits_a_terminal_and_the_docs_name_every_command(run, capsys):
    with pytest.raises(SystemExit):
        run("--help")
    printed, listed = capsys.readouterr().out, (ROOT / "docs" / "interface.md").read_text()
    names = re.findall(r"^  ([a-z-]+)  +[A-Z]", printed, re.MULTILINE)
    assert len(names) > 20 and all(f"`{name}`" in listed for name in names)
    assert max(map(len, printed.splitlines())) <= 80


@pytest.mark.parametrize(
    ("words", "module", "extra"),
    [
        ("studio", "fastapi", "studio"),
        ("listen test.toml", "uvicorn", "studio"),
        ("train --config=descriptor_vae:paper", "h5py", "crepe"),
        ("train --config=spinvae:quick --config.data.synth=vital", "vita", "vital"),
        ("list --synth=plugin:urn:any", "dawdreamer", "plugins"),
    ],
)
@pytest.mark.slow
def test_a_missing_extra_gets_the_line_that_installs_it(words, module, extra, tmp_path):
    script = f"import sys; sys.modules[{module!r}] = None; import timbre_jax.__main__"
    command = [sys.executable, "-c", script, *words.split()]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 2 and not list(tmp_path.glob("runs/*"))
    assert result.stderr.endswith(f'{sys.executable} -m pip install "timbre-jax[{extra}]"\n')


@pytest.mark.slow
def test_a_morph_of_dx7_voices_imports_no_jax(tmp_path):
    dx7.write_bank(dx7.DX7().generate(2, seed=0), tmp_path / "a.syx")
    script = "import sys; from timbre_jax.cli import main; sys.exit(main() or 'jax' in sys.modules)"
    words = ["morph", "a.syx:1", "a.syx:2", "--effort=0.1", "--out=morph"]
    subprocess.run([sys.executable, "-c", script, *words], cwd=tmp_path, check=True)
    assert len(list(tmp_path.glob("morph/step_*.wav"))) == 9


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_is_no_noise_and_then_named(tmp_path):
    soundfile.write(tmp_path / "a.wav", tone(220), 16_000)
    blocked = {"TIMBRE_JAX_CACHE": str(tmp_path / "a.wav" / "cache")}
    printed = finish(start("describe", tmp_path / "a.wav", "--only=f0_median", **blocked))
    assert len(printed.splitlines()) == 2
    printed = finish(start("find", tmp_path / "a.wav", tmp_path, **blocked), 2)
    assert "set TIMBRE_JAX_CACHE" in printed


def test_the_docs_name_every_descriptor_and_control():
    text = (ROOT / "docs" / "descriptors.md").read_text()
    for name in descriptors.UNITS:
        assert f"`{re.sub(r'(_[0-9]+)?_(median|iqr)$', '', name)}" in text, name
    text = (ROOT / "docs" / "synthesizers.md").read_text()
    assert all(f"`{control.name}`" in text for control in vital.CONTROLS.values())
