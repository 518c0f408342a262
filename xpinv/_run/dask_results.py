"""Work on a fit whose members may be Dask's arrays, in the manner of `dask.py`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._arrays.namespaces import chunk_like, is_dask, namespace
from .._arrays.types import AnyArray, DType
from .._inputs.model import Model
from .dask_graph import (
    ArrayWithAxes,
    Axes,
    axes_of_members,
    axes_of_signals,
    blockwise,
    empty_chunk,
    in_a_box,
    with_slots,
)
from .members import WITH_SLOTS, Members, join_rows

OfFit: TypeAlias = Callable[[Members, Model], AnyArray]


def map_entries(function: Callable[[AnyArray], AnyArray], array: AnyArray) -> AnyArray:
    """Return `function(array)`, for a function that works entry by entry."""
    if not is_dask(array):
        return function(array)
    return array.map_blocks(function, meta=function(chunk_like(array)))


def map_per_knot(function: OfFit, members: Members, model: Model) -> AnyArray:
    """Return `function(members, model)`, an array like the values."""
    if not is_dask(members["values"]):
        return function(members, model)
    return _map_members(function, members, model, axes_of_members(model)["values"], {})


def map_per_channel(function: OfFit, members: Members, model: Model) -> AnyArray:
    """Return `function(members, model)`, an array like the values without their slots."""
    if not is_dask(members["values"]):
        return function(members, model)
    return _map_members(function, members, model, axes_of_members(model)["values"][:-1], {})


def map_per_position(
    function: OfFit, members: Members, model: Model, positions: Any = None
) -> AnyArray:
    """Return `function(members, model)`, like the signals but at `positions`, if there are any."""
    if not is_dask(members["values"]):
        return function(members, model)
    axes = axes_of_signals(model)
    if model.grid:
        return _map_members(function, members, model, axes, _sample_axes(model.grid.shape))
    new_axes = _sample_axes((model.n,) if positions is None else np.shape(positions))
    samples = model.layout.axis
    result = (*axes[:samples], *new_axes, *axes[samples + 1 :])
    return _map_members(function, members, model, result, new_axes)


def map_masks(function: OfFit, members: Members, model: Model) -> AnyArray:
    """Return `function(members, model)`, booleans with the axes of the batch and of the grid."""
    if not is_dask(members["values"]):
        return function(members, model)
    assert model.grid is not None
    new_axes = _sample_axes(model.grid.shape)
    result = (*axes_of_members(model)["n_knots"], *new_axes)
    return _map_members(function, members, model, result, new_axes, dtype=bool)


def map_per_piece(
    function: OfFit, members: Members, model: Model, dtype: DType, *, fewer: int
) -> AnyArray:
    """Return `function(members, model)`, an array like the knots but with `fewer` slots."""
    if not is_dask(members["values"]):
        return function(members, model)
    result = (*axes_of_members(model)["n_knots"], "piece")
    new_axes = {"piece": members["knots"].shape[-1] - fewer}
    return _map_members(function, members, model, result, new_axes, dtype=dtype)


def map_bounds(
    function: Callable[[Members, Model, AnyArray], tuple[AnyArray, ...]],
    members: Members,
    model: Model,
    signals: AnyArray,
    dtypes: tuple[DType, DType],
) -> tuple[AnyArray, ...]:
    """Return `function(members, model, signals)`: two bounds for each break, and for each piece."""
    if not is_dask(members["values"]):
        return function(members, model, signals.compute() if is_dask(signals) else signals)
    import dask.array as da

    batch = axes_of_members(model)["n_knots"]
    per_signal: AnyArray = members["n_knots"]
    chunks = dict(zip(batch, per_signal.chunks, strict=True))
    axes = axes_of_signals(model)
    signals = da.asarray(signals).rechunk(tuple(chunks.get(axis, -1) for axis in axes))
    # Both results of a chunk travel together in a box, so that they are computed only once.
    boxes = blockwise(
        partial(_boxed_bounds, function, tuple(members), model),
        [*((a, axes_of_members(model)[name]) for name, a in members.items()), (signals, axes)],
        batch,
        align_arrays=False,
        meta=np.empty((0,) * len(batch), object),
    )
    result = (*batch, "piece", "bound")
    return tuple(
        blockwise(
            partial(_unboxed_bounds, number),
            [(boxes, batch)],
            result,
            new_axes={"piece": members["knots"].shape[-1] - 2 + number, "bound": 2},
            meta=empty_chunk(members["values"], result, dtype),
        )
        for number, dtype in enumerate(dtypes)
    )


def _boxed_bounds(
    function: Callable[..., Any], names: Sequence[str], model: Model, *chunks: AnyArray
) -> AnyArray:
    members = dict(zip(names, chunks, strict=False))
    return in_a_box(function(members, model, chunks[-1]), members["n_knots"].ndim)


def _unboxed_bounds(number: int, box: AnyArray) -> AnyArray:
    return box.flat[0][number]


def _sample_axes(shape: tuple[int, ...]) -> dict[str, int]:
    return {f"s{i}": size for i, size in enumerate(shape)}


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

    *batch, _ = axes_of_members(model)["knots"]
    per_signal: AnyArray = members["n_knots"]
    operands = []
    for array in arrays:
        sizes = zip(array.shape, per_signal.chunks, strict=False)
        chunks = {axis: -1 if size == 1 else own for axis, (size, own) in enumerate(sizes)}
        array = da.asarray(array)
        if array.numblocks[-1] > 1:
            chunks[array.ndim - 1] = -1
        operands.append((array.rechunk(chunks), (*batch, "m")))
    result = axes_of_members(model)["values"][:-1] + (("m",) if keeps_last_axis else ())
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
        *leading, _ = axes = axes_of_members(model)[name]
        return blockwise(
            partial(with_slots, name),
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


def _map_members(
    function: Callable[..., AnyArray],
    members: Members,
    model: Model,
    result: Axes,
    new_axes: dict[str, int],
    others: Sequence[ArrayWithAxes] = (),
    dtype: DType = None,
) -> AnyArray:
    axes = axes_of_members(model)
    return blockwise(
        partial(_on_members, function, tuple(members), model),
        [*((array, axes[name]) for name, array in members.items()), *others],
        result,
        new_axes=new_axes,
        align_arrays=False,  # They are chunked alike, but the number of slots may be unknown.
        meta=empty_chunk(members["values"], result, dtype or members["values"].dtype),
    )


def _on_members(
    function: Callable[..., AnyArray], names: Sequence[str], model: Model, *chunks: AnyArray
) -> AnyArray:
    found = function(dict(zip(names, chunks, strict=False)), model, *chunks[len(names) :])
    return namespace(found).asarray(found)
