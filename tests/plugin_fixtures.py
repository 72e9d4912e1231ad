"""Plug-ins to test with."""

import functools
import shutil
import subprocess
from pathlib import Path

import pytest

FAULTS = (
    *("none", "load_crash", "load_hang", "play_crash", "play_hang"),
    *("not_a_number", "effect", "silent", "preset_crash"),
)


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    """Builds toy_plugin.c with a fault, and returns its name for --synth."""
    pytest.importorskip("rdflib", reason="needs the plugins extra")
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler, to build a plug-in")
    folder, source = (
        tmp_path_factory.mktemp("plug-ins [é]"),
        Path(__file__).with_name("toy_plugin.c"),
    )

    @functools.cache
    def build(fault="none", chunks=False):
        path = folder / f"{fault}{'_chunks' * chunks}.so"
        options = f"-DFAULT={FAULTS.index(fault)}", f"-DCHUNKS={chunks:d}"
        subprocess.run(["cc", "-shared", "-fPIC", *options, source, "-o", path, "-lm"], check=True)
        return f"plugin:{path}"

    return build


@pytest.fixture(scope="session")
def installed():
    """Opens one of Debian's plug-ins."""
    pytest.importorskip("rdflib", reason="needs the plugins extra")
    from timbre_jax.errors import InputError
    from timbre_jax.synths.registry import get_synthesizer

    def open_or_skip(name):
        try:
            synth = get_synthesizer(name)
            assert synth.engine_version
        except InputError as error:
            if "installed" not in str(error):
                raise
            pytest.skip("needs Debian's amsynth, mda-lv2 and synthv1-lv2")
        return synth

    return open_or_skip
