import csv

import numpy as np
import PIL.Image
import pytest
import soundfile

from tests.support import tone
from timbre_jax import descriptors


@pytest.fixture
def sounds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in" / "é").mkdir(parents=True)
    soundfile.write("in/$a^{$.wav", tone(220, [0.5]), 16_000, "FLOAT")
    soundfile.write("in/é/b, c.FLAC", tone(330, [0.5], 0.5, 44_100), 44_100)
    soundfile.write("in/silence.wav", np.zeros(10), 16_000)
    (tmp_path / "in" / "broken.mp3").touch()


def test_a_folder_becomes_a_table_and_a_plot(sounds, tmp_path, run):
    code, _, errors = run("describe", "in", "--only=f0_median,depth", "--out=t.tsv", "--plot=t.png")
    assert code == 0 and "skipped in/broken.mp3" in errors.splitlines()[-1]
    rows = csv.DictReader((tmp_path / "t.tsv").read_text().splitlines(), delimiter="\t")
    pitches = {row["file"]: round(float(row["f0_median"])) for row in rows}
    assert pitches == {"in/$a^{$.wav": 220, "in/silence.wav": 0, "in/é/b, c.FLAC": 330}
    assert PIL.Image.open("t.png").width > 300


def test_the_default_prints_what_the_function_returns(sounds, run):
    (row,) = csv.DictReader(run("describe", "in/$a^{$.wav")[1].splitlines())
    del row["file"]
    expected = descriptors.describe(tone(220, [0.5]), 16_000)
    assert {name: float(value) for name, value in row.items()} == pytest.approx(expected, rel=1e-5)


def test_the_convention_reaches_values_curves_and_units(sounds, run):
    words = ["describe", "in/$a^{$.wav", "--convention=spinvae"]
    for flags in (["--only=harmonic_energy_median"], ["--only=harmonic_energy", "--curves"]):
        last_value = run(*words, *flags)[1].split(",")[-1]
        assert float(last_value) == pytest.approx(0.5**4, rel=0.03)
    assert "squared power" in run(*words, "--list")[1]


def test_curves_are_a_long_table(sounds, run):
    printed = run("describe", "in/é", "--curves", "--only=f0", "--plot=t.png")[1]
    rows = list(csv.DictReader(printed.splitlines()))
    assert [round(float(row["value"])) for row in rows] == [330] * 17
    assert float(rows[0]["seconds"]) == 0.05


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "at least one"),
        (["gone.wav"], "gone.wav: no such"),
        (
            ["in/broken.mp3", "--out=t.csv"],
            "broken.mp3: cannot be read as audio: the file is empty",
        ),
        (["in", "--only=warmht"], "did you mean warmth"),
        (["in", "--out=t.xlsx"], ".csv or .tsv"),
        (["in", "--convention=matlab"], "unknown convention"),
        (["in", "--bogus"], "--bogus"),
    ],
)
def test_mistakes_write_nothing(sounds, tmp_path, refused, words, message):
    assert message in refused("describe", *words)
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_an_input_is_never_overwritten(sounds, refused):
    soundfile.write("sound.csv", tone(220), 16_000, format="WAV")
    assert "also an input" in refused("describe", "sound.csv", "--out=sound.csv")
