import collections
import shutil
import sqlite3

import numpy as np
import pytest
import soundfile

from tests.support import STORED, tone
from timbre_jax import InputError
from timbre_jax.data import sounds
from timbre_jax.listening import settings, stimuli, store, trials


def planned(kind, facts, listeners, **changes):
    config = settings.DEFAULTS[kind] | {"kind": kind, "seed": 0} | changes
    return [trials.for_listener(config, facts, number) for number in range(listeners)]


def heard(listed):
    return [trial["stimuli"][0] for trial in listed]


def test_half_of_the_sounds_to_describe_are_shared_with_the_listener_before():
    plans = [set(heard(plan)) for plan in planned("words", [{}] * 50, 10)]
    assert [len(a & b) for a, b in zip(plans, plans[1:], strict=False)] == [10] * 9
    assert set(collections.Counter(row for plan in plans for row in plan).values()) == {4}


def test_ratings_start_with_training_and_repeat_some_of_it():
    plans = planned("ratings", [{}] * 80, 28)
    for plan in plans:
        assert sorted(heard(plan)[:10]) == list(range(10)) and len(set(heard(plan)[10:])) == 30
        assert sum(row < 10 for row in heard(plan)[10:]) == 5
    counts = np.bincount([row for plan in plans for row in heard(plan)])[10:]
    assert np.ptp(counts) <= 4 and plans == planned("ratings", [{}] * 80, 28)
    assert plans[0] != planned("ratings", [{}] * 80, 1, seed=1)[0]


def test_sides_are_random_and_answers_are_told_by_condition():
    (plan,) = planned("ab", [{"word": "warm"}] * 400, 1)
    accentuated = [[row % 2 for row in trial["stimuli"]].index(1) for trial in plan]
    assert 0.4 < np.mean(accentuated) < 0.6
    assert all(
        trials.as_rows(t, [side])[0]["correct"] for t, side in zip(plan, accentuated, strict=True)
    )
    facts = [{"pair": p, "method": m} for p in range(20) for m in ("linear", "refined")]
    (plan,) = planned("morphs", facts, 1, compared=12)
    assert len({trial["facts"]["pair"] for trial in plan}) == 17
    for trial in plan[10:]:
        is_b_refined = trial["stimuli"][1] % 2
        assert trials.as_rows(trial, [5 if is_b_refined else 1])[0]["preference"] == 5


def test_stimuli_cover_the_kinds_of_sound_and_match_in_loudness(tmp_path):
    for number in range(9):
        soundfile.write(tmp_path / f"low{number}.wav", 0.5 * tone(100 + number), 16_000)
    for number in range(9):
        soundfile.write(
            tmp_path / f"noise{number}.wav",
            np.random.default_rng(number).normal(size=3000) / 900,
            16_000,
        )
    chosen = stimuli.representative(sounds.open_sounds(str(tmp_path)), 2, 0)
    assert sorted(sound.name[:3] for sound in chosen) == ["low", "noi"]
    # BS.1770 gives a full-scale sine at 997 Hz -3.01 LUFS.
    assert stimuli.loudness_lufs(tone(997, sample_rate=44_100)) == pytest.approx(-3.01, abs=0.1)
    matched = stimuli.matched([stimuli.Stimulus([stimuli.read(sound)], {}) for sound in chosen])
    np.testing.assert_allclose([stimuli.loudness_lufs(s.steps[0]) for s in matched], -23, atol=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('kind = "abx"', "kind must be one of"),
        ('kind = "words"\nsounds = "s"\nstimuly = 3', "did you mean stimuli"),
        ('kind = "ratings"\nsounds = "s"\nwords = "warm"', "words must be a list"),
        ("kind = ratings", "is not TOML"),
    ],
)
def test_a_faulty_config_is_named(tmp_path, refused, text, message):
    (tmp_path / "test.toml").write_text(text)
    assert message in refused("listen", tmp_path / "test.toml")


def test_stored_answers_open_whole_and_a_newer_format_is_refused(tmp_path):
    path = shutil.copy(STORED / "listening-1.sqlite", tmp_path)
    assert store.Store(path).rows() == [
        {"listener": "L1", "sound": "a.wav", "training": 0, "warm": 0.25}
    ]
    sqlite3.connect(path).execute("PRAGMA user_version = 99").connection.close()
    with pytest.raises(InputError, match="format 99"):
        store.Store(path)
