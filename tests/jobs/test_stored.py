"""What users have stored keeps giving what it gave. SPINVAE's are checked beside its own tests."""

import zipfile

import numpy as np
import pytest

import timbre_jax
from tests.support import STORED, tiny_flags, tone

SOUND = (0.2 * tone(220, (1, 0.5, 0.3, 0.2), 0.4) * np.hanning(6400) ** 0.5).astype(np.float32)
USES = {
    "vq_timbre": lambda model: model.transfer(SOUND, 16_000),
    "perceptual_vae": lambda model: np.append(
        model.shift(SOUND, 16_000, {"bright": 0.5}), list(model.score(SOUND, 16_000).values())
    ),
    "descriptor_vae": lambda model: model.synthesize(model.encode(SOUND, 16_000), pitch_hz=220),
    "jnd": lambda model: model.distance(SOUND, SOUND.clip(-0.1, 0.1), 16_000),
    "xamrt": lambda model: model.mosaic(SOUND, 16_000),
}


@pytest.mark.parametrize("pipeline", USES)
def test_a_stored_model_gives_its_outputs_and_its_run_goes_on(pipeline, tmp_path, run):
    zipfile.ZipFile(STORED / f"{pipeline}-1-workdir.zip").extractall(tmp_path)
    expected = np.load(STORED / f"{pipeline}-1-outputs.npz")["outputs"]
    for source in (STORED / f"{pipeline}-1.timbre", tmp_path):
        np.testing.assert_allclose(
            USES[pipeline](timbre_jax.load(source)), expected, atol=2e-3 * abs(expected).max()
        )
    before = (tmp_path / "metrics.jsonl").read_text()
    assert run("train", *tiny_flags(pipeline, {"train.steps": 42}), f"--workdir={tmp_path}")[0] == 0
    after = (tmp_path / "metrics.jsonl").read_text()
    assert after.startswith(before) and after != before
