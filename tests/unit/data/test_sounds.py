import json

import numpy as np
import pytest
import soundfile

from tests.support import tone
from timbre_jax import InputError, InputWarning
from timbre_jax.data import features, sounds, splits

# NSynth's features as TFDS declares them. The writer, unlike a builder, asks no server.


def in_rows(audio, rate):
    return audio[: len(audio) // 10 * 10].reshape(-1, 10)


def test_nsynths_layout_gives_families_and_groups(tmp_path):
    folder = tmp_path / "nsynth-test"
    (folder / "audio").mkdir(parents=True)
    names = [
        "bass_synthetic_001-040-075",
        "bass_synthetic_001-052-075",
        "flute_acoustic_002-070-100",
    ]
    for number, name in enumerate(names):
        soundfile.write(folder / "audio" / f"{name}.wav", 0.5 * tone(200 + number), 16_000)
    index = {n: {"instrument_str": n[:-8], "instrument_family_str": n.split("_")[0]} for n in names}
    (folder / "examples.json").write_text(json.dumps(index))
    for root in (folder, tmp_path):
        found = sounds.open_sounds(str(root))
        assert [sound.instrument for sound in found] == ["bass", "bass", "flute"]
        assert found[0].group == found[1].group != found[2].group
    with pytest.raises(InputError, match="its folders are: bass, flute"):
        sounds.of_instrument(found, "cello")


def test_features_keep_order_skip_bad_files_and_join_up(tmp_path):
    for number in range(3):
        soundfile.write(
            tmp_path / f"{number}.wav", np.arange(20 + 10 * number) / 100, 8000, "FLOAT"
        )
    (tmp_path / "1b.wav").write_bytes(b"no sound")
    for _ in ("computed", "stored"):
        with pytest.warns(InputWarning, match="skipped .*1b.wav"):
            stored = features.cached_features(
                in_rows, sounds.open_sounds(str(tmp_path)), {"test": 1}, ""
            )
        assert stored.lengths.tolist() == [2, 3, 0, 4]
    (tmp_path / "1b.wav").rename(tmp_path / "1c.wav")
    with pytest.warns(InputWarning, match="skipped .*1c.wav"):
        features.cached_features(in_rows, sounds.open_sounds(str(tmp_path)), {"test": 1}, "")
    joined = features.Joined(stored, np.array([[3, 2, 4], [0, 0, 1]]))
    np.testing.assert_allclose(joined.read(1, 5)[:, 0], [0.3, 0.0, 0.2, 0.3, 0.0])


def test_an_instruments_split_holds_whole_groups_whatever_else_is_there():
    groups = [f"{name} {i // 2}" for name in ("cello", "flute") for i in range(80)]
    both = splits.split_sounds(groups, [group[:5] for group in groups], (0.1, 0.15), 0)
    alone = splits.split_sounds(groups[:80], [""] * 80, (0.1, 0.15), 0)
    assert list(map(len, alone)) == [60, 8, 12]
    for with_flute, part in zip(both, alone, strict=True):
        assert set(with_flute[with_flute < 80]) == set(part) == set(part ^ 1)
