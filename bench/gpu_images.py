"""A colour picture in 4K on a GPU. This is the last part of `python -m bench gpu`.

NumPy would take minutes for it. So NumPy gets a corner of the picture, on which the two are
compared, and its time is scaled by the number of pixels.
"""

from functools import partial

import numpy as np

import xpinv

from .harness import in_one_line, markdown, race

SHAPE = 2160, 3840
SIMULATED_SHAPE = 24, 40
SHRINKAGE = 4  # of the corner, along each axis
KEPT_SHARE = 0.05
SECONDS = 10  # A call is not repeated once it has taken so long.


def colour_picture(data, shape):
    """Mirror the camera image out to `shape`. Each colour has it shifted by a few pixels."""
    grey = np.pad(data.camera, [(0, n) for n in shape], "symmetric")
    colours = [grey[shift : shift + shape[0], shift : shift + shape[1]] for shift in (0, 3, 6)]
    return np.stack(colours, axis=-1).astype(np.float32)


def with_holes(picture):
    known = np.random.default_rng(0).random(picture.shape[:2]) < KEPT_SHARE
    return np.where(known[..., None], picture, np.nan)


def fast_search(picture, **options):
    n_knots = round(KEPT_SHARE * picture.shape[0] * picture.shape[1])
    return xpinv.approximate(
        picture, n_knots, axis=(0, 1), channel_axis=2, effort="fast", **options
    )


# What makes the input from a picture, and the call.
JOBS = {
    "inpaint, 5% known": (with_holes, partial(xpinv.inpaint, axis=(0, 1))),
    "approximate, fast, 5%": (np.asarray, fast_search),
}


def difference(ours, theirs):
    """Compare fits by their errors, as their knots may differ, and pictures pixel by pixel."""
    if isinstance(theirs, xpinv.GridApproximation):
        return float(abs(ours.rmse / theirs.rmse - 1))
    return float(abs(ours - theirs).max() / abs(theirs).max())


def measure(call, host):
    import cupy

    corner = host[: host.shape[0] // SHRINKAGE, : host.shape[1] // SHRINKAGE]
    (numpy,), (theirs,) = race(partial(call, corner), rounds=1, budget=SECONDS)
    ours = call(corner, backend="cupy")  # This also compiles most of CuPy's kernels.
    pool, on_the_card = cupy.get_default_memory_pool(), cupy.asarray(host)

    def resident():
        call(on_the_card)
        cupy.cuda.Device().synchronize()

    pool.free_all_blocks()
    before = pool.total_bytes()
    (card,), _ = race(resident, rounds=1, budget=SECONDS)
    peak = pool.total_bytes() - before
    (moved,), _ = race(partial(call, host, backend="cupy"), rounds=0)
    return {
        "difference": difference(ours, theirs),
        "card": card,
        "from_the_host": moved,
        "numpy": numpy * host.size / corner.size,
        "peak_megabytes": peak / 1e6,
    }


HEADER = ["Call", "Difference", "On the card", "From the host", "NumPy, scaled", "Peak memory"]


def cells(row):
    if "error" in row:
        return [row["call"], row["error"], *[""] * (len(HEADER) - 2)]
    times = (f"{row[key]:.3g} s" for key in ("card", "from_the_host", "numpy"))
    return [row["call"], f"{row['difference']:.0e}", *times, f"{row['peak_megabytes']:,.0f} MB"]


def large_picture(data, simulated):
    """Print and return a row for each job. One that fails leaves the other standing."""
    height, width = shape = SIMULATED_SHAPE if simulated else SHAPE
    picture = colour_picture(data, shape)
    rows = []
    for name, (make, call) in JOBS.items():
        try:
            found = measure(call, make(picture))
        except Exception as error:
            found = {"error": in_one_line(error)}
        rows.append({"call": name} | found)
    print(f"\nA colour picture of {width:,} × {height:,} pixels.\n")
    print(markdown(HEADER, list(map(cells, rows))))
    return rows
