"""The demo, run as a user runs it."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib import image

import xpinv

from .. import reference

EXACT = Path(__file__).parents[1] / "data" / "omp_exact.json"


def test_demo_prints_the_psnrs_of_exact_arithmetic_and_saves_the_figures():
    strict_warnings = ["-W", "error", "-W", "ignore::DeprecationWarning"]
    command = [sys.executable, *strict_warnings, "-m", "xpinv", "demo"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    panels = json.loads(EXACT.read_text())[:4]
    for case in panels:
        for key in ("mse", "mse_constrained"):
            assert f"{10 * np.log10(255**2 / case[key]):.2f}" in output
    row = np.load(Path(xpinv.__file__).parent / "_data" / "camera256.npy")[128]
    for rule in ("correlation", "error"):
        _, errors = reference.precise_path("laplace", "neumann", row, 13, rule)
        assert re.search(rf'"{rule}" +{errors[3]:.2f} +{errors[7]:.2f} +{errors[12]:.2f} ', output)
    assert "signals per second" in output
    assert float(re.search(r"3,277 pixels: (\S+) dB", output)[1]) > 10 * np.log10(255**2 / 43)
    for name in ("comparison", "approximate", "figure1", "figure2", "errors", "image"):
        assert image.imread(Path("xpinv-demo", f"{name}.png")).std() > 0.05
