"""What an accelerator is asked for, since CPUs multiply in float32 whatever they are asked."""

import functools
import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import timbre_jax
from timbre_jax.data import cache
from timbre_jax.descriptors import cepstral


def precisions(function, *inputs):
    module = jax.jit(function).trace(*inputs).lower(lowering_platforms=("tpu",)).as_text()
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", module)
    return {"HIGHEST" in line for line in products}


def test_models_and_descriptors_ask_a_tpu_for_float32():
    model = timbre_jax.load("descriptor-orchestra")
    assert precisions(model.decode_fn, model.params, np.zeros(14, "f4")) == {True}
    describe = functools.partial(cepstral.frame_descriptors, sample_rate=16_000)
    assert precisions(describe, np.zeros((2, 1024), "f4")) == {True}


@pytest.mark.parametrize(
    ("imports", "chosen"),
    [("timbre_jax, jax", ""), ("jax, timbre_jax", ""), ("jax, timbre_jax", "high")],
)
def test_it_holds_in_any_order_of_imports_unless_the_user_chooses(imports, chosen):
    name = "JAX_DEFAULT_MATMUL_PRECISION"
    environment = {k: v for k, v in (os.environ | {name: chosen}).items() if v}
    script = f"import {imports}; assert jax.config.jax_default_matmul_precision == "
    command = [sys.executable, "-c", script + repr(chosen or "highest")]
    subprocess.run(command, env=environment, check=True)


def test_cached_features_ignore_the_users_choice():
    def is_exact(rows):
        return np.array([precisions(lambda x: x @ x, np.eye(2)) == {True}])

    with jax.default_matmul_precision("bfloat16"):
        assert cache.cached_map(is_exact, np.zeros(1), {"precision": 1}, "", "").read().all()
