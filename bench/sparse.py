"""Solves with sparse Laplacians, against the better of SciPy's `cg` and `splu`.

Every time includes all set-up: our checks of the matrix, and the peers' slicing and factorising.
"""

import subprocess
import sys
from functools import partial

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import cg, splu

import xpinv
from tests import graphs

from .harness import Row, race

KNOWN_SHARE = 0.01
GRAPHS = [graphs.path, graphs.planar, graphs.spatial, graphs.random]
# `splu` takes minutes and gigabytes on these at full size, and `cg` as long on a path.
HOPELESS = {("spatial", "splu"), ("random", "splu"), ("path", "cg")}

# The peak of a whole process, as SciPy's own memory does not show in `tracemalloc`.
MILLION = """
import time, numpy as np, xpinv
from bench.harness import peak_of_this_process
from tests import graphs
matrix, g = graphs.random(10**6), np.random.default_rng(0).normal(size=10**6)
start = time.perf_counter()
u = xpinv.pinv(matrix).apply(g)
seconds = time.perf_counter() - start
xpinv.inpaint(g, g > 2.3, operator=matrix)
residual = np.linalg.norm(matrix @ u - g + g.mean()) / np.linalg.norm(g)
print(peak_of_this_process(), seconds, residual)
"""


def with_cg(matrix, b):
    return cg(matrix, b, rtol=1e-10, M=diags_array(1 / matrix.diagonal()), maxiter=10**6)[0]


def with_splu(matrix, b):
    return splu(matrix.tocsc()).solve(b)


def apply_inverse(solve, matrix, g):
    g = g - g.mean()
    u = solve(matrix, g) if solve is with_cg else np.r_[solve(matrix[:-1, :-1], g[:-1]), 0]
    return u - u.mean()


def inpaint(solve, matrix, signal, known):
    rows, u = matrix[~known], signal * known
    u[~known] = solve(rows[:, ~known], -(rows @ u))
    return u


def sparse(data):
    rng = np.random.default_rng(0)
    for n in (10**3, 10**4, 10**5):
        for make in GRAPHS:
            matrix, g, known = make(n), rng.normal(size=n), rng.random(n) < KNOWN_SHARE
            jobs = {
                "apply": (
                    lambda matrix=matrix, g=g: xpinv.pinv(matrix).apply(g),
                    partial(apply_inverse, matrix=matrix, g=g),
                ),
                "inpaint": (
                    partial(xpinv.inpaint, g, known, operator=matrix),
                    partial(inpaint, matrix=matrix, signal=g, known=known),
                ),
            }
            if n == 10**5:  # The system is then so easy that our checks take most of the time.
                half = rng.random(n) < 0.5
                jobs["inpaint, half known"] = (
                    partial(xpinv.inpaint, g, half, operator=matrix),
                    partial(inpaint, matrix=matrix, signal=g, known=half),
                )
            for job, (ours, theirs) in jobs.items():
                peers = {
                    name: partial(theirs, solve)
                    for name, solve in {"cg": with_cg, "splu": with_splu}.items()
                    if n <= 10**3
                    or (make.__name__, name) not in HOPELESS
                    or (name == "cg" and "half" in job)
                }
                (time, *times), (u, *others) = race(ours, *peers.values(), rounds=5, budget=3)
                best = int(np.argmin(times))
                note = f"differs by {abs(u - others[best]).max() / abs(u).max():.0e}"
                work = f"{job}, {make.__name__}, {n:,}"
                yield Row(work, time, list(peers)[best], times[best], note=note)

    output = subprocess.run([sys.executable, "-c", MILLION], capture_output=True, check=True).stdout
    peak, seconds, residual = map(float, output.split())
    note = f"apply takes {seconds:.1f} s, with a residual of {residual:.0e}"
    yield Row("both, random, 10⁶, the process's peak", peak, unit="MB", note=note)
