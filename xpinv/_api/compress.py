"""`compress` and `decompress`. The format itself is in `_io/compressed/`."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays.digits import lost_digits
from .._arrays.namespaces import is_array, is_traced, namespace, working_on_the_host
from .._arrays.ops import epsilon, is_float32
from .._arrays.progress import Progress
from .._arrays.transfers import download
from .._arrays.types import AnyArray, HostArray
from .._inputs.blocks import read_block
from .._inputs.options import Axis, choice, integer
from .._inputs.problem import Problem
from .._inputs.read_problem import read_problem
from .._inputs.targets import with_targets
from .._io.compressed.blob import Content, read_content, shortest_blob
from .._io.compressed.choosing import Line, Samples, ways_to_keep
from .._io.compressed.signals import Kept
from .._io.files import explaining_damage
from .._io.stored_axes import as_read_back
from .._io.stored_fit import MAX_BYTES
from .._run import footprints
from .._run.blocks import run_blocks
from .._run.compression import lines_on_grids
from .._run.dask import in_memory
from .._run.torch_steps import no_step
from .._search.schedule import EFFORTS
from .._splines.block import Block

# Below 16, zstd takes short matches that cost more than they save.
_ZSTD_LEVELS = {"fast": 16, "normal": 19, "best": 19}


@no_step
def compress(
    signals: Any,
    max_error: Any,
    *,
    x: Any = None,
    axis: Axis | None = None,
    effort: str = "normal",
    backend: str | None = None,
    progress: bool = False,
    workers: int | None = None,
) -> bytes:
    """Return the signals in few bytes, from which `decompress` restores them to within a bound.

    Each signal is kept as a broken line with few knots, or with every sample rounded, whichever is
    shorter. Gaps, positions and labels are kept exactly. This cannot be traced.

    Parameters
    ----------
    signals : array (..., n), DataArray, or a table or column of pandas, polars or Arrow
        As for `approximate`. A Dask array is computed whole.
    max_error
        A bound on the error at every sample: a number, a share of each signal's own range like
        ``"1%"``, or an array with an entry for each signal. With 0, nothing is lost.
    effort
        ``"fast"``, ``"normal"`` or ``"best"``.
    x, axis, backend, progress, workers
        As for `approximate`. The knots are found on the device, and the bytes made on the host.

    Examples
    --------
    >>> signal = np.sin(np.arange(100_000) / 1000)
    >>> blob = xpinv.compress(signal, "1%")
    >>> len(blob) < 400
    True
    >>> print(abs(xpinv.decompress(blob) - signal).max() <= 0.02)
    True
    """
    if isinstance(axis, tuple | list) and len(axis) > 1:
        raise ValueError(
            f"axis={axis!r} makes a grid, and compress takes signals along one axis. Name one: the "
            "others are then the batch."
        )
    if max_error is None:
        raise TypeError("max_error is None. Pass a bound like 0.5 or '1%', or 0 to lose nothing.")
    problem = read_problem(
        signals, axis=axis, x=x, backend=backend, progress=progress, workers=workers
    )
    return run_compress(with_targets(problem, max_error=max_error), effort)


def decompress(blob: bytes, *, max_bytes: int = MAX_BYTES) -> AnyArray:
    """Return the signals that `compress` has made `blob` of, with NaN in their gaps.

    They have the shape, the float dtype and the labels of the input, and are in NumPy's memory.
    Integers come back as float64. `load` gives the knots and values instead.

    Parameters
    ----------
    blob
        Bytes, or any other buffer.
    max_bytes
        The most that the result may take as float64, with its positions: 4 GiB by default. That is
        checked before it is made. Decoding takes a few times as much as the result.

    Raises
    ------
    ValueError
        If the blob is damaged, holds something else, is too large or needs a newer xpinv.
    """
    max_bytes = integer("max_bytes", max_bytes, least=0)
    try:
        view = memoryview(blob).cast("B")
    except TypeError:
        raise TypeError(
            f"blob must be the bytes from compress, not a {type(blob).__name__}. "
            "For a file, pass Path(name).read_bytes()."
        ) from None
    with explaining_damage("blob", "archive", "the bytes from compress"):
        content = read_content(view, max_bytes)
        samples = content.samples()
        labels = content.model.labels
        return labels.wrap(samples) if labels else samples


class _Part(NamedTuple):
    """What may be kept of one block."""

    ways: list[Kept]
    is_gap: HostArray


def run_compress(problem: Problem, effort: object) -> bytes:
    """Do what `compress` does once the problem is checked."""
    effort = choice("effort", effort, EFFORTS)
    problem = in_memory(problem)
    if is_traced(problem.signals) or problem.model.has_faulty_x is not None:
        raise TypeError(
            "compress returns bytes, so it cannot be traced. Call it outside the trace."
        )
    with working_on_the_host():
        model = as_read_back(problem.model)
    with problem.working():
        job = partial(_compress_rows, effort, model.space.x)
        parts = run_blocks(job, problem, footprints.paths(problem, effort))
        parts = parts or [_no_signals(problem)]

    with working_on_the_host():
        shape = tuple(problem.signals.shape)
        is_gap = np.concatenate([part.is_gap for part in parts])
        gaps = is_gap if is_gap.any() else None
        ways = zip(*(part.ways for part in parts), strict=True)
        contents = [Content(Kept.joined(way), gaps, model, shape) for way in ways]
        return shortest_blob(contents, _ZSTD_LEVELS[effort])


def _compress_rows(effort: str, x: Any, problem: Problem, rows: slice, progress: Progress) -> _Part:
    """Search one block on its device, and choose on the host. `x` is as the decoder has it."""
    block = read_block(problem, rows)
    lines = [
        Line(
            knots=download(fit.knots).T,
            values=download(fit.values)[0].T,
            n_knots=download(fit.n_knots),
            step=download(step),
        )
        for fit, step in lines_on_grids(block, effort, progress)
    ]
    with working_on_the_host():
        samples = _samples_on_the_host(problem, rows, block, x)
        return _Part(ways_to_keep(samples, lines), samples.is_gap)


def _samples_on_the_host(problem: Problem, rows: slice, block: Block, x: Any) -> Samples:
    """Return the user's own numbers, which a device may have rounded."""
    given = problem.model.sorted_samples(problem.take("signals", problem.signals, rows))
    on_the_host = download(given)[0]
    values = on_the_host.astype(np.float64, copy=False)
    is_gap = np.isnan(values)
    values[is_gap] = 0

    target = block.targets.max_error
    bound = np.broadcast_to(download(target).astype(np.float64), values.shape[:1])
    if is_array(target) and is_float32(block.signals):  # That may have rounded it up.
        bound = bound * (1 - 2 * epsilon(block.signals))
    if (lost := lost_digits(on_the_host)) is not None:
        bound = bound - np.max(np.abs(np.asarray(lost)), axis=1)
        if np.any(bound < 0):
            raise ValueError(
                "signals has numbers with more digits than float64, whose rounding alone exceeds "
                "max_error. Subtract an offset, or raise max_error."
            )
    return Samples(values, is_gap, bound, x, _dtype_on_the_host(problem))


def _dtype_on_the_host(problem: Problem) -> np.dtype[Any]:
    bits = namespace(problem.signals).finfo(problem.dtype).bits
    return np.dtype(f"float{bits}")


def _no_signals(problem: Problem) -> _Part:
    integers = np.zeros(0, np.int64)
    floats = np.zeros(0)
    samples = np.zeros(0, _dtype_on_the_host(problem))
    kept = Kept(
        way=integers,
        step=floats,
        origin=floats,
        n_values=integers,
        knots=integers,
        knot_levels=integers,
        sample_levels=integers,
        samples=samples,
    )
    return _Part([kept], np.zeros((0, problem.model.n), bool))
