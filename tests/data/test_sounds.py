import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from tests.support import finish, start, tiny_flags, tone
from timbre_jax import InputError, InputWarning
from timbre_jax.data import features, sounds, splits

# NSynth's features as TFDS declares them. The writer, unlike a builder, asks no server.
WRITE_TFDS = """
import os, sys
os.environ["NO_GCE_CHECK"] = "true"
import numpy as np, tensorflow_datasets as tfds
F = tfds.features
features = F.FeaturesDict({
    "id": np.str_,
    "audio": F.Audio(shape=(64000,), dtype=np.float32),
    "pitch": F.ClassLabel(num_classes=128),
    "velocity": F.ClassLabel(num_classes=128),
    "instrument": {
        "label": F.ClassLabel(num_classes=1006),
        "family": F.ClassLabel(names=["bass", "brass", "flute"]),
        "source": F.ClassLabel(names=["acoustic", "electronic", "synthetic"]),
    },
    "qualities": {"bright": np.bool_, "dark": np.bool_},
})
for file_format in ("tfrecord", "array_record"):
    folder = os.path.join(sys.argv[1], file_format, "full", "2.3.3")
    os.makedirs(folder)
    identity = tfds.core.DatasetIdentity("nsynth", tfds.core.Version("2.3.3"), folder, "nsynth")
    info = tfds.core.DatasetInfo(builder=identity, features=features)
    writer = tfds.core.SequentialWriter(info, 100, file_format=file_format)
    writer.initialize_splits(["train"])
    writer.add_examples({"train": [{
        "id": f"note{i}", "pitch": 60, "velocity": 75, "qualities": {"bright": True, "dark": False},
        "audio": (0.5 * np.sin(2 * np.pi * 220 * (i + 1) * np.arange(64000) / 16000)).astype("f4"),
        "instrument": {"label": i // 2, "family": i // 2, "source": 0},
    } for i in range(4)]})
    writer.close_all()
"""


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


@pytest.mark.slow
def test_tfds_reads_in_both_formats_and_trains(tmp_path):
    subprocess.run([sys.executable, "-c", WRITE_TFDS, tmp_path], check=True, capture_output=True)
    for file_format in ("tfrecord", "array_record"):
        flags = tiny_flags(
            "descriptor_vae", {"data.path": tmp_path / file_format, "train.steps": 2}
        )
        output = finish(start("train", *flags, f"--workdir={tmp_path / 'runs' / file_format}"))
        assert "4 steady notes in 4 sounds" in output
        found = sounds.open_sounds(
            str(tmp_path / file_format)
        )  # From the cache, without TensorFlow.
        assert [sound.instrument for sound in found] == ["bass", "bass", "brass", "brass"]
        audio, rate = found[1].read()
        np.testing.assert_allclose(
            audio, 0.5 * np.sin(2 * np.pi * 440 * np.arange(64000) / rate), atol=1e-6
        )
    assert "tensorflow" not in sys.modules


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
