"""What the papers' steps ask of an accelerator, read from their programs."""

import json
import os
import re
import subprocess
import sys

import pytest

from tests.paper_steps import traced_steps
from tests.support import ROOT, TRAINED, one_in_ci


def products(pipeline, changes=None):
    """Each product of the main step on a TPU: its precision, and its factors' shapes and type."""
    text = traced_steps(pipeline, changes)["main"].lower(lowering_platforms=("tpu",)).as_text()
    assert "stablehlo.fft" not in text
    lines = re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
    return [
        ("HIGHEST" in line, *re.search(r": \(tensor<(.*?)>, tensor<(.*?)>", line).groups())
        for line in lines
    ]


def is_exact_on_purpose(right):
    """A Fourier basis is `size` by `size + 2`, and the tiny codebook has 8 codes of 4."""
    sides = sorted(map(int, right.split("x")[:-1]))
    return right == "4x8xf32" or sides in [[2**n, 2**n + 2] for n in range(7, 12)]


def test_only_signal_code_and_the_choice_of_a_code_stay_exact():
    found = products("vq_timbre", {"train.dtype": "bfloat16"})
    assert 10 < sum(is_highest for is_highest, *_ in found) < len(found) / 2
    for is_highest, left, right in found:
        assert is_highest == left.endswith("f32") == is_exact_on_purpose(right)


def test_a_paper_config_trains_at_the_usual_precision_unless_told_otherwise():
    assert not any(is_highest for is_highest, *_ in products("jnd"))
    assert all(is_highest for is_highest, *_ in products("jnd", {"train.precision": ""}))


# The gradients are summed once, and each batch norm sums its statistics on the way in and out.
# Only what compares examples is gathered: SPINVAE's pairs in Eq. 6. VQ's restarts sum once.
MOST = {"spinvae": (15, 2), "vq_timbre": (2, 0)}


@pytest.mark.slow
@one_in_ci(TRAINED, "vq_timbre")
def test_eight_devices_exchange_little_but_gradients(pipeline):
    command = [sys.executable, "-m", "tests.paper_steps", pipeline]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "8"}
    printed = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert printed.returncode == 0, printed.stderr
    sums, gathers = MOST.get(pipeline, (1, 0))
    for counts in json.loads(printed.stdout).values():
        assert 1 <= counts.pop("all-reduce") <= sums
        assert counts.pop("all-gather", 0) <= gathers and not counts
