"""The one benchmark that has to work at the first try, as time on a GPU is scarce."""

import json
import subprocess
import sys

import pytest

from bench import gpu


@pytest.mark.backends("cupy")
@pytest.mark.usefixtures("simulator")
def test_the_gpu_benchmark_runs_on_the_simulator(xp, request, tmp_path):
    command = [sys.executable, "-m", "bench", "gpu", "--simulated-gpu", f"--output={tmp_path}"]
    run = subprocess.run(command, cwd=request.config.rootpath, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "no speed means anything" in run.stdout
    report = json.loads((tmp_path / "results.json").read_text())["gpu"]
    inpainting, search = report["pictures"]
    assert inpainting["difference"] < 1e-5
    assert search["difference"] < 0.1
    rows = report["rows"]
    assert len(rows) == 2 * len(gpu.JOBS)
    for row in rows:
        assert row["difference"] < (1e-6 if row["dtype"] == "float32" else 1e-10)
        assert row.get("rows_with_the_same_knots", row["compared_rows"]) == row["compared_rows"]
        assert row["rungs"][-1]["peak_over_input"] > 1


def test_the_gpu_wins_from_where_it_stays_ahead():
    rungs = [{"batch": 4**i, "card": card, "numpy": 2} for i, card in enumerate([3, 1, 3, 1, 1])]
    assert gpu.wins_from(rungs, "card") == 64
    assert gpu.wins_from(rungs[:3], "card") is None
