import csv
import json

import numpy as np
import pytest

from timbre_jax.engine.reproduce import verdicts


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


@pytest.mark.slow
def test_a_paper_is_rebuilt_and_finished_runs_are_kept(tmp_path, run, refused):
    command = "reproduce", "xamrt", "--config.data.generated=20", f"--workdir={tmp_path}"
    code, output, errors = run(*command, "--seeds=1", "--only=table1")
    assert code == 0 and "generated data" in output and "one seed gives no" in output, errors
    first = tmp_path / "trials" / "seed=0" / "results.json"
    written = first.stat().st_mtime_ns
    assert run(*command, "--seeds=2")[0] == 0 and first.stat().st_mtime_ns == written

    runs = [json.loads(path.read_text()) for path in tmp_path.glob("trials/*/results.json")]
    measured = [
        tone["efficiency"]
        for results in runs
        for tone in results["tones"]
        if (tone["method"], tone["direction"]) == ("xamrt", "square to saw")
    ]
    table = {(row["row"], row["column"]): row for row in rows_of(tmp_path / "table1.csv")}
    cell = table["XAMRT", "Efficiency, back"]
    assert (cell["published"], cell["seeds"], cell["design"]) == ("0.837", "2", "paper")
    assert float(cell["ours"]) == pytest.approx(np.mean(measured))
    assert all(row["not_run"] and not row["ours"] for row in rows_of(tmp_path / "table2.csv"))
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == 3 and "[0.837]" in page and "Data: generated" in page
    assert "was not written by this" in refused(
        "sweep", "--config=xamrt", "--over=seed=0", command[-1]
    )


@pytest.mark.release
@pytest.mark.parametrize("pipeline", ["spinvae", "perceptual_vae", "descriptor_vae", "vq_timbre"])
def test_every_cell_and_figure_gets_a_result(pipeline, tmp_path, run):
    code, _, errors = run(
        "reproduce", pipeline, "--size=quick", "--seeds=1", f"--workdir={tmp_path}"
    )
    page = (tmp_path / "report.html").read_text()
    assert code == 0 and "no result" not in page and "have not given" not in page, errors
    exhibits = verdicts.load_study(pipeline, "quick", "").exhibits
    assert page.count("<img") == sum(len(one.plots) + bool(one.x_label) for one in exhibits)


def test_the_list_counts_shared_runs_once_and_mistakes_are_named(tmp_path, run, refused):
    output = run("reproduce", "spinvae", "--list", "--seeds=2", "--only=table1,table2")[1]
    assert "(2 runs" in output and "once: 11 runs" in output and "table3" not in output
    assert "choose from" in refused("reproduce", "jnd", "--list")
    assert "the paper has table1" in refused("reproduce", "spinvae", "--list", "--only=table9")
    assert "--workdir" in refused("reproduce", "spinvae")
    assert "--seeds" in refused("reproduce", "spinvae", "--list", "--seeds=0")
    assert "nowhere" in refused("reproduce", "xamrt", "--data=nowhere", f"--workdir={tmp_path}")
    (tmp_path / "table1.csv").write_text("mine")
    assert "table1.csv" in refused("reproduce", "xamrt", f"--workdir={tmp_path}")
