import subprocess
import sys

import numpy as np
import pytest

from tests.support import finish, start, tiny_flags
from timbre_jax.data import sounds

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
