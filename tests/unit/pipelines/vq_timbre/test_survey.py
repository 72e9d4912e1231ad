import numpy as np
import pytest
import soundfile

from tests.support import tone
from timbre_jax.engine import configs
from timbre_jax.pipelines.vq_timbre import pipeline
from timbre_jax.pipelines.vq_timbre.data import datasets
from timbre_jax.pipelines.vq_timbre.evaluation import survey

RATE = 44_100
# A2, B2, C#3 and A3, for three seconds each.
TUNE = np.concatenate([tone(f0, (0.2, 0.1, 0.05), 3, RATE) for f0 in (110, 123.5, 138.6, 220)])
FAULTS = {
    "rumble": (tone(12, (1,), 12, RATE), -10),
    "hum": (tone(60, (1,), 12, RATE), -40),
    "hiss": (np.random.default_rng(0).normal(size=len(TUNE)), -30),
}


def surveyed(folder, audio):
    soundfile.write(folder / "take.wav", audio, RATE, "FLOAT")
    settings = pipeline.data_settings(configs.load_config("vq_timbre", {"data.path": folder}))
    return survey.measure(datasets.load_corpus(settings).whole, settings)


def test_a_survey_finds_the_playing_and_what_it_lacks(tmp_path):
    found = surveyed(tmp_path, np.pad(TUNE, (2 * RATE, 0)))
    assert found["seconds"] == pytest.approx(12, abs=0.1) and not survey.faults(found)
    assert found["levels_db"] == pytest.approx([20 * np.log10(TUNE.std())] * 2, abs=0.5)
    assert "from A2 to A3" in survey.summary(found)
    more, wider, notes, levels = survey.advice(found)
    assert "120 s" in more and "lower notes than A2" in wider and "softer and louder" in levels
    assert notes.endswith("A#2, C3, D3, D#3, E3, F3, F#3, G3, G#3.")


def test_the_highest_note_can_be_rare(tmp_path):
    found = surveyed(tmp_path, np.roll(TUNE[: int(9.6 * RATE)], RATE))
    assert found["rare_notes"][-1] == found["notes"][1] == 57


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_is_named_alone_with_its_level(tmp_path, name):
    fault, level = FAULTS[name]
    found = surveyed(tmp_path, TUNE + fault * TUNE.std() / fault.std() * 10 ** (level / 20))
    assert found["background_db"][name] == pytest.approx(level, abs=1)
    (warning,) = survey.faults(found)
    assert f"have {name}" in warning


def test_noise_has_no_range(tmp_path):
    found = surveyed(tmp_path, FAULTS["hiss"][0][: 2 * RATE] / 10)
    assert "none of it" in survey.summary(found) and "one note" in survey.advice(found)[0]
