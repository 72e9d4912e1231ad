import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

from tests.support import tone
from timbre_jax import InputError, InputWarning
from timbre_jax.data import digests, features, sounds, splits, tfds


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


def test_a_file_is_hashed_again_only_once_it_has_changed(tmp_path, monkeypatch):
    def keys():
        hashed.clear()
        return [sound.key for sound in sounds.open_sounds(str(tmp_path))]

    hashed, digest = [], digests.of_file
    monkeypatch.setattr(digests, "of_file", lambda path: hashed.append(path.name) or digest(path))
    for name in "ab":
        soundfile.write(tmp_path / f"{name}.wav", tone(ord(name)), 16_000)
    monkeypatch.setattr(digests, "_SETTLING_SECONDS", np.inf)
    first = keys()
    monkeypatch.setattr(digests, "_SETTLING_SECONDS", -np.inf)
    assert keys() == first and hashed == ["a.wav", "b.wav"]  # They were too fresh to remember.
    assert keys() == first and not hashed
    before = (changed := tmp_path / "b.wav").stat()
    while changed.stat().st_ctime_ns == before.st_ctime_ns:  # Until the file system's clock ticks.
        changed.write_bytes((tmp_path / "a.wav").read_bytes())
        os.utime(changed, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert keys() == [first[0]] * 2 and hashed == ["b.wav"]


def test_of_two_ranks_one_unpacks_a_tfds_data_set(tmp_path, monkeypatch):
    for name in ("dataset_info.json", "features.json"):
        (tmp_path / name).write_text(str(tmp_path))
    unpackers, both_began = [], threading.Event()

    def examples(source):
        unpackers.append(source)
        both_began.set() if len(unpackers) > 1 else both_began.wait(0.3)
        yield "note", {}, tone(220), 16_000

    monkeypatch.setattr(tfds, "_examples", examples)
    with ThreadPoolExecutor(2) as ranks:
        found = list(ranks.map(sounds.open_sounds, [str(tmp_path)] * 2))
    assert len(unpackers) == 1 and [len(own) for own in found] == [1, 1]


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
