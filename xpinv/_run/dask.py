"""Work on Dask's arrays. Only this file and the two named after it build a graph.

Each public function here takes an eager function and its arrays. For arrays in memory it just makes
the call. For Dask arrays it returns a lazy result, with one call for each chunk of the batch.
"""

import logging
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from .._arrays.namespaces import is_array, is_dask
from .._arrays.types import AnyArray, DType
from .._inputs.arrays import index_array, real_array
from .._inputs.problem import Problem
from .dask_graph import (
    ArrayWithAxes,
    Axes,
    aligned,
    axes_of_members,
    axes_of_signals,
    blockwise,
    empty_chunk,
    in_a_box,
    is_batch,
    with_slots,
)
from .members import WITH_SLOTS, Members

_LEAST_KEPT_BYTES = 32 << 20  # The temporaries of a block take about this much.


def map_along(
    function: Callable[..., AnyArray],
    arrays: Sequence[AnyArray],
    axes: Sequence[int],
    dtype: DType,
    *,
    reduces: bool = False,
) -> AnyArray:
    """Return `function(*arrays)`, for arrays that broadcast and a function that needs `axes` whole.

    The axes count from the end. The result lacks them if the function `reduces` them.
    """
    if not any(map(is_dask, arrays)):
        return function(*arrays)
    ndim = max(array.ndim for array in arrays)
    names = tuple(f"s{-axis}" if axis in axes else f"b{-axis}" for axis in range(-ndim, 0))
    operands = []
    for array in arrays:  # Each keeps its own chunks, and Dask cuts them all where any is cut.
        operands += aligned([(array, names[ndim - array.ndim :])])
    result = tuple(filter(is_batch, names)) if reduces else names
    meta = empty_chunk(operands[0][0], result, dtype)
    return blockwise(partial(_on_real_chunks, function), operands, result, meta=meta)


def map_samples(solve: Callable[[Problem], AnyArray], problem: Problem) -> AnyArray:
    """Return `solve(problem)`, an array like the signals."""
    if not is_dask(problem.signals):
        return solve(problem)
    axes = axes_of_signals(problem.model)
    return _map_problem(solve, problem, axes, empty_chunk(problem.signals, axes, problem.dtype))


def map_curves(solve: Callable[[Problem], AnyArray], problem: Problem, length: int) -> AnyArray:
    """Return `solve(problem)`, an array with the axes of the batch, and then one of `length`."""
    if not is_dask(problem.signals):
        return solve(problem)
    axes = axes_of_members(problem.model)["knots"]
    meta = empty_chunk(problem.signals, axes, problem.dtype)
    return _map_problem(solve, problem, axes, meta, new_axes={"k": length})


def map_fit(solve: Callable[[Problem], Members], problem: Problem, slots: int | None) -> Members:
    """Return `solve(problem)`, the members of a result. Without `slots`, the knots decide them."""
    if not is_dask(problem.signals):
        return solve(problem)
    # Each chunk's members travel together in a box, so that the chunk is searched only once.
    axes = axes_of_members(problem.model)
    batch = axes["n_knots"]
    boxes = _map_problem(
        partial(_boxed, solve), problem, batch, np.empty((0,) * len(batch), object)
    )

    sizes = {"k": slots or math.nan, "c": problem.channels, "s0": problem.model.n}
    dtypes: dict[str, DType] = {"converged": bool}
    dtypes |= dict.fromkeys(("knots", "picks", "n_knots"), np.int64)
    dtypes |= dict.fromkeys(("values", "rmse", "path_rmse", "max_error"), problem.dtype)
    if problem.model.trend:
        dtypes["knots"] = np.float64

    def unbox(name: str, *others: ArrayWithAxes) -> AnyArray:
        return blockwise(
            partial(_unboxed, name),
            [(boxes, batch), *others],
            axes[name],
            new_axes={axis: sizes[axis] for axis in axes[name] if not is_batch(axis)},
            meta=empty_chunk(problem.signals, axes[name], dtypes.get(name, np.float64)),
        )

    members = {name: unbox(name) for name in axes}
    if slots is None and problem.n_rows > 0:  # All chunks need as many slots as the fullest.
        most_knots = members["n_knots"].max(), ()
        members |= {name: unbox(name, most_knots) for name in axes if name in WITH_SLOTS}
    return members


def in_memory(problem: Problem) -> Problem:
    """Return the problem with its signals and their bounds computed, if they are lazy."""
    names = [name for name in ("signals", "max_error") if is_dask(getattr(problem, name))]
    arrays: Any = {name: real_array(name, getattr(problem, name).compute()) for name in names}
    return replace(problem, **arrays)


def _map_problem(
    solve: Callable[[Problem], Any], problem: Problem, result: Axes, meta: AnyArray, **options: Any
) -> AnyArray:
    signal_axes = axes_of_signals(problem.model)
    knot_axes = axes_of_members(problem.model)["knots"]
    axes = {"signals": signal_axes, "weights": signal_axes, "known": signal_axes}
    axes |= {"knots": knot_axes, "rmse": knot_axes[:-1], "max_error": knot_axes[:-1]}
    names = [name for name in axes if is_array(getattr(problem, name))]
    operands = aligned([(getattr(problem, name), axes[name]) for name in names])
    # The scheduler has the cores busy already, and its own display of progress.
    settings = replace(problem, workers=1, shows_progress=False)
    no_arrays: dict[str, Any] = dict.fromkeys(names)  # Each task gets its own chunks of them.
    settings = replace(settings, **no_arrays)
    on_chunks = partial(_on_problem, solve, settings, names)
    return blockwise(on_chunks, operands, result, meta=meta, **options)


def _on_real_chunks(function: Callable[..., AnyArray], *chunks: AnyArray) -> AnyArray:
    return function(*(real_array("A chunk", chunk) for chunk in chunks))


def _on_problem(
    solve: Callable[[Problem], Any], settings: Problem, names: Sequence[str], *chunks: AnyArray
) -> Any:
    _advise_on_malloc()
    # Only now can a chunk be checked, and it may be masked although its array does not say so.
    arrays: dict[str, Any] = {}
    for name, chunk in zip(names, chunks, strict=True):
        if name == "knots" and not settings.has_mask_of_knots:
            arrays[name] = index_array(name, chunk, settings.model.n)
        else:
            arrays[name] = real_array("A chunk", chunk)
    try:
        return solve(replace(settings, **arrays))
    except ValueError as error:
        raise ValueError(f"{error} (Indices count from the start of one Dask chunk.)") from None


@cache
def _advise_on_malloc() -> None:
    """Say once in each worker that it hands freed memory back at once, as it does by default."""
    kept_bytes = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if kept_bytes.isdecimal() and int(kept_bytes) < _LEAST_KEPT_BYTES:
        logging.getLogger("xpinv").warning(
            "This Dask worker has MALLOC_TRIM_THRESHOLD_=%s, which on Linux makes xpinv several "
            "times slower. Under distributed.nanny.pre-spawn-environ, set it to 67108864 and "
            "MALLOC_MMAP_THRESHOLD_ to 32505856 before the cluster starts.",
            kept_bytes,
        )


def _boxed(solve: Callable[[Problem], Members], problem: Problem) -> AnyArray:
    return in_a_box(solve(problem), len(problem.batch_shape))


def _unboxed(name: str, box: AnyArray, most_knots: AnyArray = None) -> AnyArray:
    array = box.flat[0][name]
    return array if most_knots is None else with_slots(name, array, most_knots)
