"""Dask. No other file builds a graph, or asks whether it has to.

Each public function here takes an eager function and its arrays. For arrays in memory it just makes
the call. For Dask arrays it returns a lazy result, with one call for each chunk of the batch.

Dask matches the axes of arrays by name. Those that may be chunked are called "b0", "b1" and so on.
"""

import logging
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np

from .._arrays.namespaces import chunk_like, is_dask, namespace
from .._arrays.types import AnyArray, DType
from .._inputs.arrays import index_array, real_array
from .._inputs.model import Model
from .._inputs.problem import Problem
from .members import OF_A_PATH, WITH_SLOTS, Members, fill_slots, join_rows

Axes: TypeAlias = tuple[str, ...]
NamedArray: TypeAlias = tuple[AnyArray, Axes]
OfFit: TypeAlias = Callable[[Members, Model], AnyArray]

_LEAST_KEPT_BYTES = 32 << 20  # The temporaries of a block take about this much.


def map_entries(function: Callable[[AnyArray], AnyArray], array: AnyArray) -> AnyArray:
    """Return `function(array)`, for a function that works entry by entry."""
    if not is_dask(array):
        return function(array)
    return array.map_blocks(function, meta=function(chunk_like(array)))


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
        operands += _aligned([(array, names[ndim - array.ndim :])])
    result = tuple(filter(_is_batch, names)) if reduces else names
    meta = _empty_chunk(operands[0][0], result, dtype)
    return _blockwise(partial(_on_real_chunks, function), operands, result, meta=meta)


def map_samples(solve: Callable[[Problem], AnyArray], problem: Problem) -> AnyArray:
    """Return `solve(problem)`, an array like the signals."""
    if not is_dask(problem.signals):
        return solve(problem)
    axes = _axes_of_signals(problem.model)
    return _map_problem(solve, problem, axes, _empty_chunk(problem.signals, axes, problem.dtype))


def map_fit(solve: Callable[[Problem], Members], problem: Problem, slots: int | None) -> Members:
    """Return `solve(problem)`, the members of a result. Without `slots`, the knots decide them."""
    if not is_dask(problem.signals):
        return solve(problem)
    # Each chunk's members travel together in a box, so that the chunk is searched only once.
    axes = _axes_of_members(problem.model)
    batch = axes["n_knots"]
    boxes = _map_problem(
        partial(_boxed, solve), problem, batch, np.empty((0,) * len(batch), object)
    )

    sizes = {"k": slots or math.nan, "c": problem.channels}
    dtypes: dict[str, DType] = {"converged": bool}
    dtypes |= dict.fromkeys(("knots", "picks", "n_knots"), np.int64)
    dtypes |= dict.fromkeys(("values", "rmse", "path_rmse", "max_error"), problem.dtype)

    def unbox(name: str, *others: NamedArray) -> AnyArray:
        return _blockwise(
            partial(_unboxed, name),
            [(boxes, batch), *others],
            axes[name],
            new_axes={axis: sizes[axis] for axis in axes[name] if not _is_batch(axis)},
            meta=_empty_chunk(problem.signals, axes[name], dtypes.get(name, np.float64)),
        )

    members = {name: unbox(name) for name in axes}
    if slots is None and problem.n_rows > 0:  # All chunks need as many slots as the fullest.
        most_knots = members["n_knots"].max(), ()
        members |= {name: unbox(name, most_knots) for name in axes if name in WITH_SLOTS}
    return members


def map_per_knot(function: OfFit, members: Members, model: Model) -> AnyArray:
    """Return `function(members, model)`, an array like the values."""
    if not is_dask(members["values"]):
        return function(members, model)
    return _map_members(function, members, model, _axes_of_members(model)["values"], {})


def map_per_channel(function: OfFit, members: Members, model: Model) -> AnyArray:
    """Return `function(members, model)`, an array like the values without their slots."""
    if not is_dask(members["values"]):
        return function(members, model)
    return _map_members(function, members, model, _axes_of_members(model)["values"][:-1], {})


def map_per_position(
    function: OfFit, members: Members, model: Model, positions: Any = None
) -> AnyArray:
    """Return `function(members, model)`, like the signals but at `positions`, if there are any."""
    if not is_dask(members["values"]):
        return function(members, model)
    shape = (model.n,) if positions is None else np.shape(positions)
    new_axes = {f"s{i}": size for i, size in enumerate(shape)}
    axes = _axes_of_signals(model)
    samples = model.layout.axis
    result = (*axes[:samples], *new_axes, *axes[samples + 1 :])
    return _map_members(function, members, model, result, new_axes)


def map_per_signal(
    function: Callable[..., AnyArray],
    members: Members,
    model: Model,
    arrays: Sequence[AnyArray],
    *,
    keeps_last_axis: bool,
) -> AnyArray:
    """Return `function(members, model, *arrays)`, for arrays (..., m) with the axes of the batch.

    The result is like the values, with that last axis in place of their slots, or with neither.
    """
    if not is_dask(members["values"]):
        return function(members, model, *arrays)
    import dask.array as da

    *batch, _ = _axes_of_members(model)["knots"]
    per_signal: AnyArray = members["n_knots"]
    operands = []
    for array in arrays:
        sizes = zip(array.shape, per_signal.chunks, strict=False)
        chunks = {axis: -1 if size == 1 else own for axis, (size, own) in enumerate(sizes)}
        array = da.asarray(array)
        if array.numblocks[-1] > 1:
            chunks[array.ndim - 1] = -1
        operands.append((array.rechunk(chunks), (*batch, "m")))
    result = _axes_of_members(model)["values"][:-1] + (("m",) if keeps_last_axis else ())
    return _map_members(function, members, model, result, {}, operands)


def join_members(parts: Sequence[Members], model: Model) -> Members:
    """Join the members of fits along their first axis, with as many slots as the widest has."""
    counts = [part["knots"].shape[-1] for part in parts]
    if not any(is_dask(part["values"]) for part in parts):
        return join_rows(parts, max(counts))
    import dask.array as da

    # The slots of a lazy fit to an error target are not known before its knots are.
    lazy: list[dict[str, Any]] = [{n: da.asarray(a) for n, a in part.items()} for part in parts]
    needed = [
        part["n_knots"].max() if math.isnan(count) else count
        for part, count in zip(lazy, counts, strict=True)
    ]
    most_knots = da.stack([da.asarray(count) for count in needed]).max(), ()
    slots = math.nan if any(map(math.isnan, counts)) else max(counts)

    def widened(name: str, array: AnyArray) -> AnyArray:
        if name not in WITH_SLOTS:
            return array
        *leading, _ = axes = _axes_of_members(model)[name]
        return _blockwise(
            partial(_with_slots, name),
            [(array, axes), most_knots],
            (*leading, "slots"),
            new_axes={"slots": slots},
            align_arrays=False,
            meta=array._meta,
        )

    return {
        name: da.concatenate(
            [widened(name, part[name]) for part in lazy], allow_unknown_chunksizes=True
        )
        for name in parts[0]
    }


def computed(members: Members) -> Members | None:
    """Compute lazy members together. Return None if they are not lazy."""
    if not is_dask(members["values"]):
        return None
    import dask

    return dict(zip(members, dask.compute(*members.values()), strict=True))


# Building the graph.


def _map_problem(
    solve: Callable[[Problem], Any], problem: Problem, result: Axes, meta: AnyArray
) -> AnyArray:
    signal_axes = _axes_of_signals(problem.model)
    knot_axes = _axes_of_members(problem.model)["knots"]
    axes = {"signals": signal_axes, "weights": signal_axes, "known": signal_axes}
    axes["knots"] = knot_axes
    names = [name for name in axes if getattr(problem, name) is not None]
    operands = _aligned([(getattr(problem, name), axes[name]) for name in names])
    # The scheduler has the cores busy already, and its own display of progress.
    settings = replace(problem, workers=1, shows_progress=False)
    no_arrays: dict[str, Any] = dict.fromkeys(names)  # Each task gets its own chunks of them.
    settings = replace(settings, **no_arrays)
    return _blockwise(partial(_on_problem, solve, settings, names), operands, result, meta=meta)


def _map_members(
    function: Callable[..., AnyArray],
    members: Members,
    model: Model,
    result: Axes,
    new_axes: dict[str, int],
    others: Sequence[NamedArray] = (),
) -> AnyArray:
    axes = _axes_of_members(model)
    return _blockwise(
        partial(_on_members, function, tuple(members), model),
        [*((array, axes[name]) for name, array in members.items()), *others],
        result,
        new_axes=new_axes,
        align_arrays=False,  # They are chunked alike, but the number of slots may be unknown.
        meta=_empty_chunk(members["values"], result, members["values"].dtype),
    )


def _blockwise(
    function: Callable[..., Any], operands: Sequence[NamedArray], result: Axes, **options: Any
) -> AnyArray:
    import dask.array as da

    flat = [item for operand in operands for item in operand]
    return da.blockwise(partial(_on_chunks, function), result, *flat, token="xpinv", **options)


def _aligned(operands: Sequence[NamedArray]) -> list[NamedArray]:
    """Chunk all arrays like the first lazy one along the batch, and not at all along the rest."""
    import dask.array as da

    chunks: dict[str, Any] = {}
    for array, axes in operands:
        if is_dask(array):
            own = _whole_but_for_the_batch(array, axes).chunks
            for axis, size, sizes in zip(axes, array.shape, own, strict=True):
                if size != 1:
                    chunks.setdefault(axis, sizes)

    aligned = []
    for array, axes in operands:
        sizes = zip(axes, array.shape, strict=True)
        wanted = tuple(-1 if size == 1 else chunks.get(axis, -1) for axis, size in sizes)
        if isinstance(array, np.ndarray):
            aligned.append((_from_numpy(array, wanted), axes))
        else:
            aligned.append((da.asarray(array).rechunk(wanted), axes))
    return aligned


def _whole_but_for_the_batch(array: AnyArray, axes: Axes) -> AnyArray:
    """Join the chunks along the other axes, and split the batch if that keeps them small."""
    if all(
        _is_batch(axis) or count == 1 for axis, count in zip(axes, array.numblocks, strict=True)
    ):
        return array
    return array.rechunk({i: "auto" if _is_batch(axis) else -1 for i, axis in enumerate(axes)})


def _from_numpy(array: AnyArray, chunks: tuple[Any, ...]) -> AnyArray:
    """Put a NumPy array into the graph, without writing out an axis that is only broadcast."""
    import dask.array as da

    chunks = da.core.normalize_chunks(chunks, array.shape)
    core = array[tuple(slice(None) if stride else slice(1) for stride in array.strides)]
    sizes = zip(chunks, array.strides, strict=True)
    core_chunks = tuple(own if stride else -1 for own, stride in sizes)
    return da.broadcast_to(da.from_array(core, chunks=core_chunks), array.shape, chunks=chunks)


def _empty_chunk(like: AnyArray, axes: Axes, dtype: DType) -> AnyArray:
    """Return what Dask calls a result's meta: it tells the chunks' type without a trial run."""
    return namespace(chunk_like(like)).empty((0,) * len(axes), dtype=dtype)


def _is_batch(axis: str) -> bool:
    return axis.startswith("b")


def _axes_of_signals(model: Model) -> Axes:
    roles = model.layout.roles
    return tuple(
        f"b{roles[:i].count('b')}" if role == "b" else role for i, role in enumerate(roles)
    )


def _axes_of_members(model: Model) -> dict[str, Axes]:
    batch = tuple(filter(_is_batch, _axes_of_signals(model)))
    channels = ("c",) if model.layout.has_channels else ()
    axes = {"knots": (*batch, "k"), "values": (*batch, *channels, "k")}
    axes |= dict.fromkeys(("n_knots", "rmse", "max_error", "converged", "source"), batch)
    if model.has_path:
        axes |= dict.fromkeys(OF_A_PATH, (*batch, "k"))
    if not model.is_spline:
        axes |= {"mean": batch, "coefficients": (*batch, "k")}
    return axes


# The tasks.


def _on_chunks(function: Callable[..., Any], *chunks: Any) -> Any:
    """Call `function`. Dask wraps a chunk in a list for each of its axes that the result lacks."""
    unwrapped = []
    for chunk in chunks:
        while isinstance(chunk, list):
            (chunk,) = chunk
        unwrapped.append(chunk)
    return function(*unwrapped)


def _on_real_chunks(function: Callable[..., AnyArray], *chunks: AnyArray) -> AnyArray:
    return function(*(real_array("A chunk", chunk) for chunk in chunks))


def _on_problem(
    solve: Callable[[Problem], Any], settings: Problem, names: Sequence[str], *chunks: AnyArray
) -> Any:
    _advise_on_malloc()
    # Only now can a chunk be checked, and it may be masked although its array does not say so.
    arrays: dict[str, Any] = {}
    for name, chunk in zip(names, chunks, strict=True):
        if name == "knots":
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


def _on_members(
    function: Callable[..., AnyArray], names: Sequence[str], model: Model, *chunks: AnyArray
) -> AnyArray:
    found = function(dict(zip(names, chunks, strict=False)), model, *chunks[len(names) :])
    return namespace(found).asarray(found)


def _boxed(solve: Callable[[Problem], Members], problem: Problem) -> AnyArray:
    box = np.empty((1,) * len(problem.batch_shape), object)
    box.flat[0] = solve(problem)
    return box


def _unboxed(name: str, box: AnyArray, most_knots: AnyArray = None) -> AnyArray:
    array = box.flat[0][name]
    return array if most_knots is None else _with_slots(name, array, most_knots)


def _with_slots(name: str, array: AnyArray, most_knots: AnyArray) -> AnyArray:
    return fill_slots(name, array, max(1, int(most_knots)))
