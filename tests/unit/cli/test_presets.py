import csv
import json
import re

import dexed
import numpy as np
import pytest
import soundfile

from tests.forms import dx7_forms
from tests.support import tone
from timbre_jax.pipelines.spinvae.opening import open_search
from timbre_jax.synths import dx7


@pytest.fixture
def bank(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    voices = dx7.DX7().generate(32, seed=9)
    voices.names[:4] = ["E.PIANO 1", "<b>A:B", "TWIN", "TWIN"]
    voices.params[1, 16:126:21], voices.params[1, 134] = 99, 31  # As loud as a DX7 gets.
    dx7.write_bank(voices, "my bank.syx")
    return voices


def test_morph_writes_a_bank_sounds_and_a_page(bank, tmp_path, run):
    for steps in (7, 5):
        ends = "my bank.syx:e.piano  1", "my bank.syx:<b>A:B"
        assert run("morph", *ends, f"--steps={steps}", "--effort=0.2", "--out=out")[0] == 0
    written = dx7.read_voices("out/morph.syx")
    np.testing.assert_array_equal(written.params[[0, 4]], bank.params[:2])
    assert dexed.Patch.load_bank("out/morph.syx")[4].name.strip() == "<b>A:B"
    sounds = np.array([soundfile.read(path)[0] for path in sorted(tmp_path.glob("out/*.wav"))])
    assert len(sounds) == 5 and 0.8 < np.abs(sounds).max() < 0.95
    assert np.corrcoef(sounds[0], dx7.render(bank[0], sample_rate=44_100)[0])[0, 1] > 0.999
    page = (tmp_path / "out" / "index.html").read_text()
    assert page.count("<audio") == 5 and "<b>" not in page and "&lt;b&gt;A:B" in page
    shown = float(re.search(r"longest step is ([\d.]+) ", page)[1])
    (scored,) = csv.DictReader(run("score-morph", "out")[1].splitlines())
    assert shown == pytest.approx(float(scored["leap"]), abs=0.02) and "size of each step" in page


@pytest.mark.parametrize("model", [None, "spinvae-dx7"])
def test_the_search_of_morph_has_a_model_only_if_one_is_named(bank, run, model):
    flags = ["--steps=3", "--effort=0.3", "--out=out"] + [f"--model={model}"] * bool(model)
    assert run("morph", "my bank.syx:1", "my bank.syx:5", *flags)[0] == 0
    expected = open_search(model or "none", None).morph(bank[0], bank[4], 3, effort=0.3)
    np.testing.assert_array_equal(dx7.read_voices("out/morph.syx").params[:3], expected.params)


@pytest.mark.parametrize(
    "words",
    [
        ["morph", "{}:1", "{}:32", "--method=latent", "--steps=3"],
        ["vary", "{}:2", "--count=1"],
        ["map", "{}"],
    ],
    ids=lambda words: words[0],
)
def test_each_form_gives_the_clean_files_result(bank, tmp_path, run, refused, words):
    forms = dx7_forms(bank)
    forms["stale checksum, no F7"] = forms["bank"][:-2] + bytes([forms["bank"][-2] ^ 1])
    command, results = [*(word.format("in.SYX") for word in words), "--out=out"], set()
    for content in forms.values():
        (tmp_path / "in.SYX").write_bytes(content)
        assert run(*command)[0] == 0
        results.add(next(tmp_path.glob("out/*.[sc][ys][xv]")).read_bytes())
    assert len(results) == 1
    (tmp_path / "in.SYX").write_bytes(forms["bank"][:3000])
    assert "in.SYX: the DX7 bank is cut off" in refused(*command)


def test_match_writes_a_bank_and_a_page_of_pairs(bank, tmp_path, run, refused):
    soundfile.write("<b>.wav", 0.3 * tone(330, (1, 0.4), 0.6), 16_000)
    flags = "--count=2", "--effort=0", "--among=my bank.syx", "--out=out"
    code, printed, _ = run("match", "<b>.wav", *flags)
    assert code == 0 and "MIDI note 64" in printed
    assert dx7.read_voices("out/found.syx").names[:2] == ["MATCH 1", "MATCH 2"]
    page = (tmp_path / "out" / "index.html").read_text()
    assert page.count("<audio") == 4 and "<b>" not in page
    assert "also an input" in refused("match", "out/recording.wav", *flags)
    soundfile.write("quiet.wav", np.zeros(8000), 16_000)
    assert "quiet.wav: the sound is silent" in refused("match", "quiet.wav", *flags)


@pytest.mark.slow
def test_a_recording_is_an_end_of_a_morph(bank, run):
    soundfile.write("hum.flac", 0.3 * tone(220, seconds=0.3), 16_000)
    flags = "--method=latent", "--steps=3", "--out=out"
    assert run("morph", "hum.flac", "my bank.syx:1", *flags)[0] == 0
    written = dx7.read_voices("out/morph.syx")
    assert written.names[0] == "HUM" and (written.params[2] == bank.params[0]).all()


def test_steps_beyond_the_ends(bank, run):
    flags = "--method=latent", "--steps=3", "--beyond=2", "--out=out"
    assert run("morph", "my bank.syx:1", "my bank.syx:5", *flags)[0] == 0
    np.testing.assert_array_equal(
        dx7.read_voices("out/morph.syx").params[[2, 4]], bank.params[[0, 4]]
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["my bank.syx:0"], "FILE:1 to :32"),
        (["my bank.syx:33"], "holds 32"),
        (["my bank.syx"], "name one"),
        (["my bank.syx:E.PAINO 1"], "nearest are 'E.PIANO 1'"),
        (["my bank.syx:TWIN"], "pick by number: 3, 4"),
        (["gone.syx:1"], "gone.syx: no such file"),
        (["my bank.syx:2", "--steps=33"], "at most 32"),
        (["my bank.syx:2", "--steps=1"], "steps must be"),
        (["my bank.syx:2", "--note=300"], "1 to 127"),
        (["my bank.syx:2", "--out=my bank.syx"], "needs a folder"),
    ],
)
def test_mistakes_write_nothing(bank, tmp_path, refused, words, message):
    assert message in refused("morph", "--out=out", "my bank.syx:1", *words)
    assert [path.name for path in tmp_path.iterdir()] == ["my bank.syx"]


def test_an_input_is_never_overwritten(bank, tmp_path, refused):
    (tmp_path / "my bank.syx").rename("morph.syx")
    assert "also an input" in refused("morph", "morph.syx:1", "morph.syx:2", "--out=.")
    assert "inside the input" in refused("morph", ".:1", ".:2", "--out=.")


def test_other_peoples_files_are_left_alone(bank, tmp_path, run, refused):
    command = "morph", "my bank.syx:1", "my bank.syx:2", "--method=linear", "--out=."
    for name in ("index.html", "step_01.wav"):
        (tmp_path / name).write_text("mine")
        assert "not written by this command" in refused(*command)
        (tmp_path / name).rename("step_012.wav")
    assert run(*command)[0] == run(*command, "--steps=3")[0] == 0
    assert (tmp_path / "step_012.wav").read_text() == "mine"


@pytest.mark.slow
def test_vary_adjust_and_map(bank, tmp_path, run):
    assert run("vary", "my bank.syx:1", "--count=3", "--out=out")[0] == 0
    assert len(np.unique(dx7.read_voices("out/variations.syx").params[:4], axis=0)) == 4
    code, printed, _ = run("adjust", "my bank.syx:1", "--by=brightness=1", "--out=out")
    before, after = map(float, printed.splitlines()[0].split()[1::2])
    assert code == 0 and after > before + 3
    assert run("map", "my bank.syx", "--out=out")[0] == 0
    assert [
        row["name"] for row in csv.DictReader((tmp_path / "out/map.csv").read_text().splitlines())
    ] == bank.names


@pytest.mark.release
def test_evaluate_scores_other_voices_and_says_so(bank, tmp_path, run, refused):
    assert "--data" in refused("evaluate", "--model=spinvae-dx7")
    assert "only the data" in refused("evaluate", "--model=spinvae-dx7", "--config.model.width=8")
    assert "at least 1" in refused("evaluate", "--model=spinvae-dx7", "--config.evaluation.pairs=0")
    counts = "pairs=2", "refined_pairs=0", "baseline_pairs=0", "steered_presets=1"
    few = [f"--config.evaluation.{count}" for count in counts]
    assert run("evaluate", "--model=spinvae-dx7", "--data=my bank.syx", *few)[0] == 0
    results = json.loads((tmp_path / "evaluation" / "results.json").read_text())
    assert results["data"]["split"] == "other" and results["accuracy"] > 0.99
    assert len(results["dimensions"]["traversals"]) == 38
    assert "<b>" not in (tmp_path / "evaluation" / "report.html").read_text()


def test_score_morph_prefers_steps_in_order(tmp_path, run):
    for folder, order in (("even", range(11)), ("shuffled", (0, 7, 2, 9, 4, 1, 6, 3, 8, 5, 10))):
        (tmp_path / folder).mkdir()
        for number, step in enumerate(order, 1):
            sound = 0.2 * tone(220, (0.2 + 0.06 * step) ** np.arange(20))
            soundfile.write(tmp_path / folder / f"{2 * number / 8}.wav", sound, 16_000)
    printed = run("score-morph", tmp_path / "even", tmp_path / "shuffled")[1]
    even, shuffled = csv.DictReader(printed.splitlines())
    assert float(even["nonsmoothness"]) < 0.3 * float(shuffled["nonsmoothness"])
    assert float(even["leap"]) < 0.25 and float(shuffled["leap"]) > 0.6
