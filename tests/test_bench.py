"""How a row reads, and the benchmark that has to work at once, as time on a GPU is scarce."""

import json
import subprocess
import sys

import pytest

from bench import gpu
from bench.harness import Row


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (Row("work", 1, "peer", 6.8), "6.8× faster"),
        (Row("work", 1, "peer", 27.1), "27× faster"),
        (Row("work", 1.3, "peer", 1), "1.3× slower"),
        (Row("work", 1.04, "peer", 1), "1.04× slower"),
        (Row("work", 1.001, "peer", 1), "the same"),
        (Row("work", 4, "peer", 100, unit="MB"), "25× less"),
        (Row("work", 242, "the input", 80, unit="MB"), "3.0× more"),
        (Row("work", 9.2, "a tenth of the rows", 1), "9.2× as long"),
        (Row("work", 9.99, "a tenth of the length", 1, unit="MB"), "10× as much"),
    ],
)
def test_a_ratio_says_which_way_it_goes(row, words):
    assert row.comparison() == words


def test_a_row_without_a_peer_has_only_our_figure():
    row = Row("work", 0.209)
    assert row.cells() == ["work", "209 ms", "", "", "", ""]
    assert row.record()["ratio"] is None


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
