"""Running commands from an installed wheel, outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import filelock

from tests.support import ROOT

NOISE = re.compile(
    r"(?im)^(?!warning: this (?:note|model)'s).*(?:warning|traceback).*|^[IWE]\d{4} .*"
)
FROM_THE_WHEEL = "assert 'wheel/site' in __import__('timbre_jax').__file__\n"


def installed_wheel():
    """The folder that the package is installed into, once for all tests."""
    folder = Path(os.environ["TIMBRE_JAX_CACHE"], "wheel")
    with filelock.FileLock(f"{folder}.lock"):
        if not (folder / "site").exists():
            for name in ("timbre_jax", "configs"):  # A copy, since building leaves litter.
                shutil.copytree(ROOT / name, folder / "source" / name, dirs_exist_ok=True)
            for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
                shutil.copy(ROOT / name, folder / "source")
            offline = ["--no-deps", "--no-index", "--no-build-isolation", "--quiet"]
            pip = [sys.executable, "-m", "pip", "install", *offline]
            subprocess.run([*pip, "--target", folder / "site", folder / "source"], check=True)
    return folder / "site"


def start_from_the_wheel(folder, *words):
    site = installed_wheel()
    program = site / "bin" / words[0] if words[0] == "timbre-jax" else sys.executable
    return subprocess.Popen(
        [program, *words[1:]],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(site)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
