"""Every command and example of the docs, run from an installed wheel outside the checkout.

Training is at `:quick`, on small files of the names that the docs use.
"""

import functools
import re
import shlex
import shutil

import httpx
import numpy as np
import pytest
import soundfile

from tests.support import ROOT, finish, tiny_run
from tests.wheel import FROM_THE_WHEEL, NOISE, start_from_the_wheel
from timbre_jax.data import instruments
from timbre_jax.listening.store import Store
from timbre_jax.synths import dx7, vital

PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```sh" in page.read_text()
]
# Each pipeline's first run on its own page is whole. The others need only show that they work.
FEW_STEPS = ["--config.train.steps=10", "--config.evaluation.examples=0"]
FEWER_MORPHS = [
    f"--config.evaluation.{key}"
    for key in ("pairs=2", "refined_pairs=0", "baseline_pairs=0", "steered_presets=1")
]


def write_notes(folder, instrument, count):
    folder.mkdir(parents=True)
    for seed in range(count):
        soundfile.write(folder / f"{seed}.wav", *instruments.play(instrument, seed))


def write_files(here):
    for name in ("launch", "configs"):
        shutil.copytree(ROOT / name, here / name)
    voices = dx7.DX7().generate(64, seed=1)
    voices.names[40] = "E.PIANO 1"
    for name, bank in (("A.syx", voices[:32]), ("B.syx", voices[32:])):
        dx7.write_bank(bank, here / name)
        dx7.write_bank(bank, here / "banks" / name)
    dx7.write_bank(voices, here / "voices.bin")
    dx7.write_bank(voices, here / "learnfm" / "voices.bin")  # So that nothing is downloaded.
    presets = vital.Vital().encode(vital.Vital().generate(2, 0), "preset").values()
    for name, content in zip(("a.vital", "b.vital"), presets, strict=True):
        (here / name).write_bytes(content)
    sounds = ("in", "voice", "note", "a", "b", "oboe", "cello", "beatbox", "imitation")
    for seed, name in enumerate(sounds):
        soundfile.write(here / f"{name}.wav", *instruments.play("brass", seed))
    for name in ("samples", "other_tool", "notes", "rated", "my_oboe", "orchestra/oboe", "clean"):
        write_notes(here / name, "reed", 12)
    write_notes(here / "orchestra" / "cello", "bowed", 12)
    write_notes(here / "noisy", "pipe", 12)
    write_notes(here / "sounds", "brass", 80)
    rows = "".join(f"{seed}.wav,{np.sin(seed):.2f}\n" for seed in range(9))
    (here / "rated" / "ratings.csv").write_text(f"sound,warm\n{rows}")
    rows = "".join(
        f"clean/{n}.wav,{('clean', 'noisy')[n % 2]}/{n}.wav,{n % 2}\n" for n in range(12)
    )
    (here / "pairs.csv").write_text(f"first,second,different\n{rows}")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    lines = [line for line in lines if line.startswith(("timbre-jax ", "python "))]
    if page.name == "README.md":
        lines.insert(0, re.search(r"demo: .*\n.*/(python .*)", (ROOT / "Makefile").read_text())[1])
    return [shlex.split(line, comments=True) for line in lines]


def made_small(words, is_whole):
    """One trial of a sweep, here and not on Slurm, and a file for the example's URL."""
    words = [re.sub(r"=https://example.org/(.*)#.*", r"=\1", word) for word in words]
    if words[1] in ("morph", "match") and any(word.startswith("--synth") for word in words):
        return [*words, "--effort=0.1"]
    words = [re.sub(r"(amsynth/banks)$", r"\1/PatriksBank01.bank", word) for word in words]
    named = re.search(r" --config=(?:configs/)?(\w+)", " ".join(words))
    if not named or words[1] == "mosaic":
        return words
    if named[1].startswith("own_"):  # The examples are small, and have no sizes.
        return words
    words = [re.sub(r"^(--config=[^:]*).*", r"\1:quick", word) for word in words]
    words = [re.sub(r"^(--over=[^,]*),.*", r"\1", word) for word in words if "--slurm" not in word]
    words = [re.sub(r"^--trials=.*", "--trials=1", word) for word in words]
    if (
        not is_whole
        and words[1] != "check"
        and not any(word.startswith("--workdir") for word in words)
    ):
        words.append("--workdir=runs/unnamed")  # At `:quick`, it would be that of `make demo`.
    own = {
        "spinvae": [*FEWER_MORPHS, "--config.data.generated=42"],
        "perceptual_vae": ["--config.pretrain.steps=10", "--config.evaluation.shifted=1"],
    }
    return words if is_whole else [*words, *FEW_STEPS, *own.get(named[1], ())]


def answer_as_simulated_listeners(store):
    for _ in range(3):
        token = store.join()
        while "question" in (trial := store.next_trial(token)):
            length = len(store.sound(token, trial["done"], 0, 0))
            store.answer(token, trial["done"], [length % 97 / 97, length % 89 / 89])


def visit(server):
    try:
        lines = (re.search(r"http://127\.0\.0\.1:\d+/", line) for line in server.stdout)
        assert (address := next(filter(None, lines), None))
        with httpx.Client(base_url=address[0], trust_env=False, timeout=60) as client:
            script = re.search(r'<script type="module" src="(.*?)"', client.get("/").text)[1]
            assert client.get(script).status_code == 200
    finally:
        server.terminate()
    return server.communicate(timeout=60)[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_works_as_written_and_quietly(page, tmp_path):
    start = functools.partial(start_from_the_wheel, tmp_path)

    write_files(tmp_path)
    shutil.copytree(ROOT / "docs" / "examples", tmp_path, dirs_exist_ok=True)
    if page.stem == "listening":
        shutil.copytree(tiny_run("vq_timbre"), tmp_path / "runs" / "oboe")
        (tmp_path / "ratings.toml").write_text(blocks(page, "toml")[0])
    owed = {"README": "spinvae", "spinvae": None}.get(page.stem, page.stem)
    assert commands(page)
    for words in commands(page):
        is_whole = "train" in words[1] and f"{owed}" in words[2]
        owed = None if is_whole else owed
        if words[1] in ("studio", "listen"):
            printed = visit(start(*words, "--port=0"))
        else:
            printed = finish(start(*made_small(words, is_whole)))
        assert not NOISE.findall(printed), printed
        for path in re.findall(r"^(?:Report|Listen): (.*)", printed, re.MULTILINE):
            assert "data:image/png" in (tmp_path / path).read_text()
        if words[1] == "listen":
            answer_as_simulated_listeners(Store(tmp_path / "ratings.sqlite"))
    if examples := blocks(page, "python"):
        printed = finish(start("python", "-c", "".join([FROM_THE_WHEEL, *examples])))
        assert not NOISE.findall(printed), printed
