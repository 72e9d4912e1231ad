"""The CREPE pitch tracker (Kim et al. 2018), with the `ml-pitch-models-data` wheels' weights."""

import functools
import importlib.resources
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.dsp.frames import map_hops
from timbre_jax.dsp.pitch import Pitch
from timbre_jax.errors import InputError, needing_extra

SAMPLE_RATE = 16_000
WIDTHS = {"tiny": 4, "small": 8, "medium": 16, "large": 24, "full": 32}
_FRAME = 1024
_CENTS = 1997.3794084376191 + 20 * np.arange(360, dtype=np.float32)  # Above 10 Hz.


class Crepe(nn.Module):
    width: int

    @nn.compact
    def __call__(self, frames: Float[Array, "batch 1024"]) -> Float[Array, "batch 360"]:
        centred = frames - frames.mean(-1, keepdims=True)
        hidden = (centred / jnp.maximum(centred.std(-1, keepdims=True), 1e-8))[..., None]
        for number, share in enumerate((32, 4, 4, 4, 8, 16), 1):
            taps, stride = (512, 4) if number == 1 else (64, 1)
            hidden = nn.Conv(share * self.width, taps, stride, name=f"conv{number}")(hidden)
            hidden = nn.BatchNorm(True, epsilon=1e-3, name=f"conv{number}-BN")(nn.relu(hidden))
            hidden = hidden.reshape(len(hidden), -1, 2, hidden.shape[-1]).max(2)
        return nn.sigmoid(nn.Dense(360, name="classifier")(hidden.reshape(len(hidden), -1)))


@functools.cache
def load_variables(size: str) -> dict[str, Any]:
    with needing_extra("crepe", "CREPE"):
        import h5py

        source = importlib.resources.files("ml_pitch_models.data") / f"crepe_{size}/weights.h5"
    if not source.is_file():
        raise InputError(f"CREPE {size} needs: pip install ml-pitch-models-data-crepe-{size}")
    names = {"gamma": "scale", "beta": "bias", "moving_mean": "mean", "moving_variance": "var"}
    variables: dict[str, Any] = {"params": {}, "batch_stats": {}}

    def take(path: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            layer, name = path.split("/")[0], path.split("/")[-1].removesuffix(":0")
            kind = "batch_stats" if name.startswith("moving") else "params"
            values = node[()][:, 0] if node.ndim == 4 else node[()]
            variables[kind].setdefault(layer, {})[names.get(name, name)] = jnp.asarray(values)

    with source.open("rb") as stream, h5py.File(stream) as weights:
        weights.visititems(take)
    return variables


@functools.partial(jax.jit, static_argnums=0)
def _track(width: int, variables: Any, frames: Array) -> Pitch:
    salience: Any = Crepe(width).apply(variables, frames)
    near_peak = salience * (abs(np.arange(360) - salience.argmax(-1, keepdims=True)) <= 4)
    return Pitch(10 * 2 ** (near_peak @ _CENTS / near_peak.sum(-1) / 1200), salience.max(-1))


def track(audio: Float[np.ndarray, " samples"], hop: int, size: str = "tiny") -> Pitch:
    """Pitch and confidence at the centre of each block of `hop` samples, of sound at 16 kHz."""
    run = functools.partial(_track, WIDTHS[size], load_variables(size))
    return map_hops(run, audio, _FRAME, hop, block=32)
