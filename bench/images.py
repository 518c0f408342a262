"""Inpainting images, and finding their best pixels.

The photographs are scikit-image's. Every time includes all set-up: our checks, and the peers'
building of their matrices.
"""

import json
import subprocess
import sys
from functools import partial

import numpy as np
import scipy.sparse

import xpinv
from tests import grid_reference as reference
from xpinv._arrays.namespaces import working_on_the_host
from xpinv._grids import inpainting
from xpinv._grids.grid import Grid

from .harness import Row, race
from .pictures import KNOWN, photograph

PLANE = {"axis": (0, 1)}
TOLERANCE = 1e-6  # the default
OPERATORS = ("laplace", "biharmonic")

# The mask, and the side of the image.
LAPLACE_CASES = [("5% known", 512), ("a hole of 500²", 512), ("text", 1024), ("scratches", 2048)]
BIHARMONIC_CASES = [
    ("5% known", 512),
    ("a hole of 300²", 512),
    ("text", 512),
    ("text", 1024),
    ("scratches", 512),
    ("scratches", 2048),
]

KNOTS = 3277  # 5% of 256²

# The peak of a whole process, with the image and the libraries.
LARGE_CALL = """
import time, xpinv
from bench.harness import peak_of_this_process
from bench.pictures import KNOWN, photograph
image = photograph({shape}, {colour})
model = dict(axis=(0, 1), operator={operator!r})
start = time.perf_counter()
{call}
seconds = time.perf_counter() - start
print([peak_of_this_process(), seconds])
"""


def with_pyamg(image, known):
    """Run classical multigrid under CG. Its residual is set so that its error is about ours."""
    import pyamg

    is_known = known.ravel()
    equations = -reference.matrix(known.shape)[~is_known]
    matrix = scipy.sparse.csr_matrix(equations[:, ~is_known])
    u = image.ravel().copy()
    right_side = -equations[:, is_known] @ u[is_known]
    u[~is_known] = pyamg.ruge_stuben_solver(matrix).solve(right_side, tol=1e-7, accel="cg")
    return u.reshape(image.shape)


def with_scikit_image(image, known):
    from skimage.restoration import inpaint_biharmonic

    return inpaint_biharmonic(image, ~known, channel_axis=2 if image.ndim > 2 else None)


def with_opencv(image, known):
    """Run Telea's method, which takes 8 bits."""
    import cv2

    cv2.setNumThreads(1)
    in_8_bits = np.rint(255 * image * known).astype(np.uint8)
    return cv2.inpaint(in_8_bits, (~known).astype(np.uint8), 3, cv2.INPAINT_TELEA) / 255


def against_peers(operator, name, side, peers, colour=False):
    """Yield a row against the faster of the `peers`, and for a grey image one against OpenCV."""
    image, known = photograph((side, side), colour), KNOWN[name]((side, side))
    # scikit-image clips too.
    ours = partial(xpinv.inpaint, operator=operator, clip=operator == "biharmonic", **PLANE)
    methods = [ours, *peers.values(), *([] if colour else [with_opencv])]
    times, results = race(*(partial(method, image, known) for method in methods), rounds=5)
    work = f"{operator}, {side}²{' in colour' * colour}, {name}"

    best = 1 + int(np.argmin(times[1 : 1 + len(peers)]))
    note = f"differs by {abs(results[0] - results[best]).max():.0e}"
    yield Row(work, times[0], list(peers)[best - 1], times[best], note=note)
    if not colour:
        own, theirs = (xpinv.psnr(image[~known], u[~known]) for u in (results[0], results[-1]))
        note = f"{own:.1f} dB in the holes; theirs {theirs:.1f}"
        yield Row(work, times[0], "OpenCV", times[-1], note=note)


def inpaint(data):
    for name, side in LAPLACE_CASES:
        peers = {"pyamg": with_pyamg, "splu": reference.inpaint}
        yield from against_peers("laplace", name, side, peers)
    peers = {"scikit-image": with_scikit_image}
    for name, side in BIHARMONIC_CASES:
        yield from against_peers("biharmonic", name, side, peers)
    yield from against_peers("biharmonic", "text", 1024, peers, colour=True)


def count_steps(operator, name, side):
    grid = Grid((side, side), (False, False), reference.POWERS[operator])
    image, known = photograph(grid.shape)[None, None], KNOWN[name](grid.shape)[None, None]
    with working_on_the_host():
        return int(inpainting.inpaint(grid, image, known, TOLERANCE).steps)


def inpaint_steps(data):
    names = ("5% known", "0.1% known", "all but a rim", "text", "scratches")
    cases = [(name, side) for name in names for side in (128, 512, 2048)]
    for operator in OPERATORS:
        steps = {case: count_steps(operator, *case) for case in cases}
        name, side = max(steps, key=steps.get)
        note = f"on {side}², {name}; the fewest are {min(steps.values())}"
        work = f"{operator}, the most steps of {len(cases)} cases"
        yield Row(work, steps[name, side], unit="steps", note=note)


def independent_error(image, fit):
    """Return the mean squared error of a direct solve from the fit's mask and values."""
    sparse = np.zeros(image.shape)
    sparse[fit.mask] = fit.values
    return np.mean((reference.inpaint(sparse, fit.mask, fit.operator) - image) ** 2)


def pixels(data):
    for operator in OPERATORS:
        for effort in "fast", "normal", "best":
            model = {"operator": operator, "effort": effort, **PLANE}
            search = partial(xpinv.approximate, data.camera, KNOTS, **model)
            (time,), (fit,) = race(search, budget=10)
            error = independent_error(data.camera, fit)
            assert np.isclose(error, fit.rmse**2, rtol=1e-6)
            yield Row(f"{operator}, {effort}, 256²", time, note=f"squared error {error:.1f}")


def pixels_scaling(data):
    """Mirror the image into 4 × 4 tiles. The small one's best error can be reached on those too."""
    tiles = np.pad(data.camera, (0, 3 * 256), "symmetric")
    for operator in OPERATORS:
        for effort in "fast", "normal":
            search = partial(xpinv.approximate, operator=operator, effort=effort, **PLANE)
            calls = partial(search, tiles, 16 * KNOTS), partial(search, data.camera, KNOTS)
            times, (large, small) = race(*calls, rounds=3, budget=20)
            note = f"squared error {large.rmse**2:.1f} against {small.rmse**2:.1f}"
            work = f"{operator}, {effort}, 1024²"
            yield Row(work, times[0], "a sixteenth of the pixels", times[1], note=note)


def peak_of(work, operator, shape, call, colour=False):
    code = LARGE_CALL.format(shape=shape, colour=colour, operator=operator, call=call)
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    peak, seconds = json.loads(output)
    return Row(f"{operator}, {work}", peak, unit="MB", note=f"{seconds:.0f} s")


def large_images(data):
    fill = "xpinv.inpaint(image, KNOWN[{!r}](image.shape[:2]), **model)".format
    search = "xpinv.approximate(image, image[:, :, 0].size // 20, channel_axis=2, effort='fast', "
    for operator in OPERATORS:
        hole = fill("all but a rim")
        yield peak_of("a hole of 2000²", operator, (2012, 2012), hole)
        normal = "xpinv.approximate(image, image.size // 20, **model)"
        yield peak_of("normal, 1024²", operator, (1024, 1024), normal)
        in_4k = partial(peak_of, operator=operator, shape=(2160, 3840), colour=True)
        yield in_4k("inpaint, 4K colour, 5% known", call=fill("5% known"))
        yield in_4k("fast, 4K colour", call=search + "**model)")
