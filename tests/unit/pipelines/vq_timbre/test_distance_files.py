import collections
import io
import pickle
import struct
import sys
import types

import numpy as np
import pytest

from timbre_jax import InputError
from timbre_jax.data import torch_files
from timbre_jax.pipelines.vq_timbre.models import deep_features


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
        deep_features.load_weights(str(tmp_path / "a.pth"))
    for length in range(0, len(content), 13):
        (tmp_path / "a.pth").write_bytes(content[:length])
        with pytest.raises(InputError, match="cannot be read as a PyTorch file"):
            torch_files.read_arrays(tmp_path / "a.pth")
