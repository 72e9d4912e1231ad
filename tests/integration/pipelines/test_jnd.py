import numpy as np
import pytest
import soundfile

import timbre_jax
from tests.support import tiny_flags, tone


@pytest.mark.slow
def test_it_learns_which_difference_a_table_says_is_heard(tmp_path, run, refused):
    rng, rows = np.random.default_rng(0), ["First;Second;Different"]
    changes = {"yes": 0.01 * tone(7000, seconds=0.1), "no": 0.03 * tone(60, seconds=0.1)}
    for number in range(16):
        clean, answer = 0.2 * tone(rng.uniform(200, 600), seconds=0.1), ("yes", "no")[number % 2]
        soundfile.write(tmp_path / f"{number}a.wav", clean, 16_000)
        soundfile.write(tmp_path / f"{number}b.wav", clean + changes[answer], 16_000)
        rows.append(f"{number}a.wav;{number}b.wav;{answer}")
    (tmp_path / "pairs.csv").write_text("\n".join(rows))
    flags = tiny_flags("jnd", {"data.path": tmp_path / "pairs.csv", "train.steps": 80})
    assert run("train", *flags, f"--workdir={tmp_path / 'run'}")[0] == 0
    model, clean = timbre_jax.load(tmp_path / "run"), 0.2 * tone(333, seconds=0.1)
    heard, unheard = (model.distance(clean, clean + change, 16_000) for change in changes.values())
    assert heard > 2 * unheard and model.distance(clean, clean, 16_000) == 0

    assert "must be float32" in refused(
        "train", *flags, "--config.train.dtype=bfloat16", f"--workdir={tmp_path / 'b'}"
    )
    (tmp_path / "3b.wav").unlink()
    assert "line 5: the rated file" in refused("train", *flags, f"--workdir={tmp_path / 'other'}")
