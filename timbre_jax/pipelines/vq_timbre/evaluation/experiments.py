"""The table, figures and claims of Bitton, Esling and Harada (2020), for `reproduce`."""

import functools
import math

from timbre_jax.data import sounds, splits
from timbre_jax.engine.reproduce.experiments import (
    Cell,
    Claim,
    Exhibit,
    Row,
    Run,
    Study,
    published_only,
)

from ..data import datasets
from . import sources

_METRICS = {
    "Classed as the target": "transfer_accuracy",
    "DTW of f0": "dtw_f0",
    "DTW of loudness": "dtw_loudness",
    "LSD": "log_spectral_distance",
}
# Each metric for the baseline, then for the VQ-VAE.
_TABLE_1: dict[str, tuple[float | None, ...]] = {
    "bassoon": (0.4256, 0.6456, 4.8e-4, 4.7e-4, 2.5e-4, 2.5e-4, 0.4193, 0.4387),
    "cello": (0.3182, 0.5896, 4.7e-4, 5.5e-4, 2.2e-4, 1.9e-4, 0.4500, 0.4853),
    "clarinet": (0.3962, 0.6811, 4.1e-4, 4.6e-4, 3.8e-4, 2.4e-4, 0.4341, 0.4303),
    "double bass": (0.1190, 0.4298, 6.6e-4, 6.0e-4, 2.5e-4, 3.0e-4, 0.4313, 0.4346),
    "flute": (0.4999, 0.6765, 6.5e-4, 8.8e-4, 2.5e-4, 2.7e-4, 0.3623, 0.3735),
    "french horn": (0.4104, 0.5861, 4.4e-4, 5.2e-4, 2.4e-4, 1.8e-4, 0.3910, 0.4409),
    "oboe": (0.6610, 0.7441, 6.3e-4, 6.5e-4, 3.1e-4, 3.3e-4, 0.3679, 0.3840),
    "trumpet": (0.5126, 0.6041, 3.7e-4, 4.0e-4, 5.8e-4, 3.7e-4, 0.3625, 0.3719),
    "viola": (0.6409, 0.5689, 4.1e-4, 4.2e-4, 2.4e-4, 2.3e-4, 0.4606, 0.3946),
    "violin": (0.7434, 0.7960, 3.7e-4, 4.5e-4, 4.1e-4, 2.8e-4, 0.5546, 0.5500),
    "singing": (None, None, 3.2e-4, 3.6e-4, 2.7e-4, 2.8e-4, 0.5477, 0.5523),
}
_QUICK = {
    "data.generated": 300,
    "train.steps": 100,
    "evaluation.sounds": 16,
    "evaluation.examples": 2,
}
# The config's size, the changes to it, and the minutes of a run.
_SIZES: dict[str, tuple[str, Run, float | None]] = {
    "quick": ("paper_small", _QUICK, 1.5),
    "default": ("paper_small", {"evaluation.sounds": 100, "evaluation.examples": 2}, 8),
    "paper": ("paper", {}, None),
}
# Under the paper's size, so many instruments are trained, and these are taken first.
_MOST_INSTRUMENTS = 4
_PREFERRED = ("cello", datasets.GENERATED_INSTRUMENT, "clarinet", "flute", "french horn")


def _instruments(data_path: str) -> list[str]:
    found = {sound.instrument for sound in sources.classes(sounds.open_sounds(data_path, 100))}
    return [x for x in _PREFERRED if x in found] + sorted(found.difference(_PREFERRED)) or [""]


def study(size: str, data_path: str) -> Study:
    config_size, changes, minutes = _SIZES[size]
    instruments = _instruments(data_path)[: None if size == "paper" else _MOST_INSTRUMENTS]
    design = "The runs train the paper's network"
    design += (
        ", which needs --config.loss.distance_path."
        if size == "paper"
        else ", narrowed as vq_timbre:paper_small, with its codebook and without."
    )
    ramps = functools.partial(_ramps, instruments)
    exhibits = [
        _table1(instruments),
        ramps("figure3", "Figure 3: following a centroid", "spectral_centroid"),
        ramps("figure4", "Figure 4: following f0 and a bandwidth", "f0", "spectral_spread"),
    ]
    paper = "Bitton, Esling and Harada 2020: Vector-Quantized Timbre Representation"
    # A performance's own end would be too like the rest of it to test on.
    whole = {"data.whole_recordings_from": splits.LEAST_GROUPS_TO_HOLD_OUT}
    changes = {**changes, "data.instrument": instruments[0], **whole}
    return Study(paper, f"vq_timbre:{config_size}", changes, design, minutes, exhibits)


def _table1(instruments: list[str]) -> Exhibit:
    rows = []
    for name in instruments:
        own: Run = {"data.instrument": name}
        runs = [{**own, "model.codebook_size": 0}, own] * len(_METRICS)
        metrics = [metric for metric in _METRICS.values() for _ in range(2)]
        cells = map(Cell, metrics, _TABLE_1.get(name, [None] * 8), runs)
        rows.append(Row(name or "all sounds", list(cells)))
    classed, f0, loudness, distance = (
        [(row.cells[place + 1], row.cells[place]) for row in rows] for place in range(0, 8, 2)
    )
    absent = [name for name in _TABLE_1 if name not in instruments]
    return Exhibit(
        "table1",
        "Table 1: the VQ-VAE against a continuous baseline",
        [f"{metric}, {model}" for metric in _METRICS for model in ("baseline", "VQ")],
        rows + [published_only(x, _TABLE_1[x], "other instruments were trained") for x in absent],
        [
            Claim("With a codebook, more transfers are classed as the target", classed),
            Claim("With a codebook, pitch is kept less well", f0),
            Claim("With a codebook, loudness is kept better", loudness, -math.inf, 0),
            Claim("Reconstruction is about as good, within 0.05 of LSD", distance, -0.05, 0.05),
        ],
        "The paper defines neither DTW nor LSD closely enough for our values to share its scale. "
        "Noise with the target's mean spectrum is often classed as the target too.",
    )


def _ramps(instruments: list[str], name: str, title: str, *descriptors: str) -> Exhibit:
    rows = [
        Row(own, [Cell(f"ramp_spearman.{x}", None, {"data.instrument": own}) for x in descriptors])
        for own in instruments
    ]
    claims = [
        Claim(f"Codes can follow a ramp of {x}", [(row.cells[place], None) for row in rows], 0.8)
        for place, x in enumerate(descriptors)
    ]
    columns = [f"Spearman for {descriptor}" for descriptor in descriptors]
    return Exhibit(name, title, columns, rows, claims, plots=["Targets and results"])
