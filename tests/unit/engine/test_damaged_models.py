"""Whatever happens to a stored file, it gives what it gave, or one line that names it."""

import io
import json
import zipfile

import hypothesis
import hypothesis.strategies as st
import jax
import numpy as np
import pytest

import timbre_jax
from tests.support import STORED, USES
from timbre_jax import InputError
from timbre_jax.data import torch_files
from timbre_jax.engine import paths, registry
from timbre_jax.engine.storage import checkpoints, exports
from timbre_jax.studio import listening_tests
from timbre_jax.synths import dx7

USES = USES | {"spinvae": lambda model: model.map(model.vary(dx7.DX7().generate(1, 0), 3))}
EDITS = st.lists(st.tuples(st.integers(0, 2**24), st.binary(max_size=3)), min_size=1, max_size=3)
ODD_VALUES = [None, True, -1, 0, 3, 2**40, 1e9, np.nan, "", "x", [], [0], ["x"], [2**30], {}]


def mangled(content, edits):
    for place, new in edits:
        place %= len(content) or 1
        content = content[:place] + new + content[place + max(len(new), 1) :]
    return content


def members(name):
    with zipfile.ZipFile(STORED / name) as archive:
        return {member: archive.read(member) for member in archive.namelist()}


def zipped(contents):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return stream.getvalue()


def same_weights_or_named(path):
    try:
        params = registry.open_saved(path).params
    except InputError as error:
        assert path.name in str(error)
    else:
        whole = registry.open_saved(STORED / "jnd-1.timbre").params
        jax.tree.map(np.testing.assert_array_equal, params, whole)


@hypothesis.settings(max_examples=60)
@hypothesis.given(EDITS)
def test_changed_bytes_of_a_file(tmp_path_factory, edits):
    path = tmp_path_factory.mktemp("model") / "fuzzed.timbre"
    path.write_bytes(mangled((STORED / "jnd-1.timbre").read_bytes(), edits))
    same_weights_or_named(path)


@hypothesis.settings(max_examples=80)
@hypothesis.given(st.integers(0, 99), st.none() | EDITS)
@pytest.mark.slow
def test_changed_or_lost_files_of_a_work_directory(tmp_path_factory, number, edits):
    contents, folder = members("jnd-1-workdir.zip"), tmp_path_factory.mktemp("fuzzed")
    name = sorted(name for name in contents if "optimizer" not in name)
    name = name[number % len(name)]
    contents[name] = edits and mangled(contents[name], edits)
    zipfile.ZipFile(
        io.BytesIO(zipped({n: c for n, c in contents.items() if c is not None}))
    ).extractall(folder)
    same_weights_or_named(folder)


@pytest.mark.filterwarnings("ignore::timbre_jax.InputWarning")
@pytest.mark.parametrize("pipeline", USES)
@hypothesis.settings(max_examples=25)
@hypothesis.given(data=st.data())
@pytest.mark.slow
def test_any_value_anywhere_in_the_manifest(tmp_path_factory, pipeline, data):
    contents = members(f"{pipeline}-1.timbre")
    manifest = json.loads(contents["model.json"])
    place, key = manifest, data.draw(st.sampled_from([*manifest, "statistics", *["config"] * 9]))
    while isinstance(place[key], dict) and place[key] and data.draw(st.integers(0, 9)) < 9:
        place, key = place[key], data.draw(st.sampled_from(list(place[key])))
    place[key] = data.draw(st.sampled_from(ODD_VALUES))
    path = tmp_path_factory.mktemp("model") / "fuzzed.timbre"
    path.write_bytes(zipped(contents | {"model.json": json.dumps(manifest)}))
    try:
        model = timbre_jax.load(path)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert np.isfinite(USES[pipeline](model)).all()


def test_arrays_past_the_limit_are_refused_however_small_they_pack(tmp_path):
    checkpoints.write_tree(folder := paths.absolute(tmp_path / "w"), {"w": np.zeros(10**6, "f4")})
    with pytest.raises(ValueError, match="4,000,000 bytes"):
        checkpoints.read_tree(folder, 0, most_bytes=10**6)
    contents = members("jnd-1.timbre") | {"README.md": bytes(exports.MAX_TEXT_BYTES + 1)}
    (tmp_path / "big.timbre").write_bytes(zipped(contents))
    with pytest.raises(InputError, match="README.md is over the limit"):
        timbre_jax.load(tmp_path / "big.timbre")


PICKLE = (
    b"\x80\x02}q\x00X\x01\x00\x00\x00wctorch._utils\n_rebuild_tensor_v2\n((X\x07\x00\x00\x00storage"
    b"ctorch\nFloatStorage\nX\x01\x00\x00\x007X\x03\x00\x00\x00cpuK\x04tQK\x00K\x04\x85K\x01\x85tRs."
)


@hypothesis.settings(max_examples=300)
@hypothesis.given(st.just([]) | EDITS)
@hypothesis.example([(3, b"r\xff\xff\xff\x7f")])  # Asks for a table of two billion objects.
def test_changed_bytes_of_a_pytorch_file(tmp_path_factory, edits):
    path = tmp_path_factory.getbasetemp() / "fuzzed.pth"
    values = np.arange(4, dtype="<f4")
    path.write_bytes(zipped({"a/data.pkl": mangled(PICKLE, edits), "a/data/7": values.tobytes()}))
    try:
        arrays = torch_files.read_arrays(path)
    except InputError as error:
        assert edits and path.name in str(error)
    else:
        assert all(array.size <= 4 for array in arrays.values())
        assert edits or arrays["w"].tolist() == values.tolist()


@hypothesis.settings(max_examples=30)
@hypothesis.given(
    st.sampled_from([b'"kind"', b'"question"', b'"facts"', b"CREATE", b'"stimuli"']), EDITS
)
def test_changed_bytes_of_a_listening_test(tmp_path_factory, near, edits):
    content, folder = (STORED / "listening-1.sqlite").read_bytes(), tmp_path_factory.mktemp("test")
    edits = [(content.index(near) + place % 40, new or b" ") for place, new in edits]
    (folder / "fuzzed.sqlite").write_bytes(mangled(content, edits))
    try:
        assert listening_tests.analyse(folder / "fuzzed.sqlite", folder / "out")["kind"]
    except InputError as error:
        assert "fuzzed.sqlite" in str(error)
