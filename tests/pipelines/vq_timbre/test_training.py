import collections
import io
import json
import pickle
import struct
import sys
import types

import numpy as np
import pytest
import soundfile

from tests.support import TINY, tiny_flags, tiny_run, tone
from timbre_jax import InputError
from timbre_jax.data import torch_files
from timbre_jax.pipelines.vq_timbre import data, distance
from timbre_jax.training import configs, logs
from timbre_jax.training.workdirs import Workdir


def train(run, folder, changes):
    code, _, errors = run("train", *tiny_flags("vq_timbre", changes), f"--workdir={folder}")
    assert code == 0, errors
    return json.loads((folder / "results.json").read_text()), logs.read_metrics(
        Workdir(folder).path
    )


def test_the_papers_design_learns_with_all_its_losses(tmp_path, run):
    changes = {
        key: value
        for key, value in configs.flatten(configs.load_config("vq_timbre:paper")).items()
        if key.startswith("loss.")
    }
    changes |= {
        "model.network": "waveform",
        "model.source": "noise",
        "model.channels": (4, 4, 4, 4),
        "data.hop": 512,
    }
    changes |= {
        "loss.distance_path": tiny_run("jnd"),
        "optimizer.learning_rate": 3e-3,
        "model.restart_after": 0,
    }
    _, rows = train(run, tmp_path, changes)
    assert rows[-1]["spectrogram"] < 0.7 * rows[0]["spectrogram"] and rows[-1]["deep_feature"] > 0


def test_transfers_are_judged_by_classifiers_that_tell_the_instruments_apart(tmp_path, run):
    changes = {
        "data.generated": 150,
        "evaluation.classifier_epochs": 15,
        "evaluation.sounds": 6,
        "evaluation.examples": 1,
    }
    results, rows = train(run, tmp_path, changes | {"train.steps": 200})
    for judge in results["classifiers"].values():
        assert (
            judge["accuracy"] > 0.7
            and judge["transfer_accuracy"] > judge["unchanged_accuracy"] + 0.3
        )
    assert rows[-1]["perplexity"] > 3


@pytest.mark.parametrize("changes", [{"model.codes": 0}, {"model.source": "noise"}])
def test_the_baseline_and_noise_alone_train_on_one_short_file(tmp_path, run, changes):
    soundfile.write(tmp_path / "one.flac", 0.3 * tone(200, (1, 0.5), 0.4, 48_000), 48_000)
    _, rows = train(
        run,
        tmp_path / "run",
        changes | {"data.path": tmp_path / "one.flac", "data.segment_seconds": 0.5},
    )
    assert rows[-1]["loss"] < 0.9 * rows[0]["loss"]


def test_silence_is_cut_and_no_frame_is_on_two_sides(tmp_path):
    audio = np.concatenate([np.zeros(22_050), tone(200, sample_rate=22_050)] * 2) / 2
    soundfile.write(tmp_path / "one.wav", audio, 22_050)
    corpus = data.load_corpus(configs.load_config("vq_timbre", {"data.path": tmp_path}))
    assert len(corpus.whole) == pytest.approx(2 * 22_050 / 256, abs=10)
    edges = np.concatenate([part.spans[0, 1:] for part in corpus.parts.values()])
    np.testing.assert_allclose(edges / len(corpus.whole), [0, 0.75, 0.75, 0.85, 0.85, 1], atol=0.01)


def test_the_distance_needs_weights(tmp_path, refused):
    flags = [
        f"--config.data.generated={TINY['vq_timbre']['data.generated']}",
        f"--workdir={tmp_path}",
    ]
    assert "loss.distance_path" in refused("train", "--config=vq_timbre:paper", *flags)
    with pytest.raises(InputError, match="is a xamrt model, not a jnd model"):
        distance.load_weights(str(tiny_run("xamrt")))


def test_a_pytorch_file_is_read_without_running_its_pickle(tmp_path, monkeypatch):
    """Writes the old format by hand, with a call that would leave a file behind."""
    torch = types.ModuleType("torch")
    exec("class FloatStorage: ...\ndef _rebuild_tensor_v2(): ...", torch.__dict__)
    monkeypatch.setitem(sys.modules, "torch", torch)

    class Call:
        def __init__(self, *reduced):
            self.reduced = reduced

        def __reduce__(self):
            return self.reduced

    class Writer(pickle.Pickler):
        def persistent_id(self, value):
            return ("storage", torch.FloatStorage, "7", "cpu", 8, None) if value is ... else None

    tensor = Call(
        torch._rebuild_tensor_v2, (..., 2, (3, 2), (1, 3), False, collections.OrderedDict())
    )
    root = {
        "loss": np.float64(0.5),
        "extra": Call(open, (str(tmp_path / "ran"), "w")),
        "state": {"w": tensor},
    }
    stream = io.BytesIO()
    for part in (0x1950A86A20F9469CFC6C, 1001, {}, root, ["7"]):
        Writer(stream, 2).dump(part)
    content = stream.getvalue() + struct.pack("<q8f", 8, *range(8))
    (tmp_path / "a.pth").write_bytes(content)
    assert torch_files.read_arrays(tmp_path / "a.pth")["w"].tolist() == [[2, 5], [3, 6], [4, 7]]
    assert not (tmp_path / "ran").exists()
    with pytest.raises(InputError, match="is not the distance network"):
        distance.load_weights(str(tmp_path / "a.pth"))
    for length in range(0, len(content), 13):
        (tmp_path / "a.pth").write_bytes(content[:length])
        with pytest.raises(InputError, match="cannot be read as a PyTorch file"):
            torch_files.read_arrays(tmp_path / "a.pth")
