"""The parts from which `dask.py` and `dask_results.py` build their graphs.

Dask matches the axes of arrays by name. Those that may be chunked are called "b0", "b1" and so on.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._arrays.namespaces import chunk_like, is_dask, namespace
from .._arrays.types import AnyArray, DType
from .._inputs.model import Model
from .members import OF_A_PATH, fill_slots

Axes: TypeAlias = tuple[str, ...]
ArrayWithAxes: TypeAlias = tuple[AnyArray, Axes]


def blockwise(
    function: Callable[..., Any], operands: Sequence[ArrayWithAxes], result: Axes, **options: Any
) -> AnyArray:
    """Return a lazy array with the axes `result`, from one call of `function` for each chunk."""
    import dask.array as da

    flat = [item for operand in operands for item in operand]
    return da.blockwise(partial(_on_chunks, function), result, *flat, token="xpinv", **options)


def aligned(operands: Sequence[ArrayWithAxes]) -> list[ArrayWithAxes]:
    """Chunk all arrays like the first lazy one along the batch, and not at all along the rest."""
    import dask.array as da

    chunks: dict[str, Any] = {}
    for array, axes in operands:
        if is_dask(array):
            own = _whole_but_for_the_batch(array, axes).chunks
            for axis, size, sizes in zip(axes, array.shape, own, strict=True):
                if size != 1:
                    chunks.setdefault(axis, sizes)

    rechunked = []
    for array, axes in operands:
        sizes = zip(axes, array.shape, strict=True)
        wanted = tuple(-1 if size == 1 else chunks.get(axis, -1) for axis, size in sizes)
        if isinstance(array, np.ndarray):
            rechunked.append((_from_numpy(array, wanted), axes))
        else:
            rechunked.append((da.asarray(array).rechunk(wanted), axes))
    return rechunked


def _whole_but_for_the_batch(array: AnyArray, axes: Axes) -> AnyArray:
    """Join the chunks along the other axes, and split the batch if that keeps them small."""
    if all(is_batch(axis) or count == 1 for axis, count in zip(axes, array.numblocks, strict=True)):
        return array
    return array.rechunk({i: "auto" if is_batch(axis) else -1 for i, axis in enumerate(axes)})


def _from_numpy(array: AnyArray, chunks: tuple[Any, ...]) -> AnyArray:
    """Put a NumPy array into the graph, without writing out an axis that is only broadcast."""
    import dask.array as da

    chunks = da.core.normalize_chunks(chunks, array.shape)
    core = array[tuple(slice(None) if stride else slice(1) for stride in array.strides)]
    sizes = zip(chunks, array.strides, strict=True)
    core_chunks = tuple(own if stride else -1 for own, stride in sizes)
    return da.broadcast_to(da.from_array(core, chunks=core_chunks), array.shape, chunks=chunks)


def empty_chunk(like: AnyArray, axes: Axes, dtype: DType) -> AnyArray:
    """Return what Dask calls a result's meta: it tells the chunks' type without a trial run."""
    return namespace(chunk_like(like)).empty((0,) * len(axes), dtype=dtype)


def in_a_box(content: Any, ndim: int) -> AnyArray:
    """Return a chunk with one entry, which carries several results of a task together."""
    box = np.empty((1,) * ndim, object)
    box.flat[0] = content
    return box


def is_batch(axis: str) -> bool:
    """Whether the axis of this name may be chunked."""
    return axis.startswith("b")


def axes_of_signals(model: Model) -> Axes:
    """Name the axes of the input."""
    roles = model.layout.roles
    return tuple(
        role if role == "c" else f"{role}{roles[:i].count(role)}" for i, role in enumerate(roles)
    )


def axes_of_members(model: Model) -> dict[str, Axes]:
    """Name the axes of each member of a fit."""
    batch = tuple(filter(is_batch, axes_of_signals(model)))
    channels = ("c",) if model.layout.has_channels else ()
    axes = {"knots": (*batch, "k"), "values": (*batch, *channels, "k")}
    axes |= dict.fromkeys(("n_knots", "rmse", "max_error", "converged", "source"), batch)
    if model.grid:
        axes["source"] = (*batch, *channels)
    if model.trend:
        del axes["source"]
        axes |= {"weights": (*batch, "s0")} if model.trend.is_weighted else {}
    if model.has_path:
        axes |= dict.fromkeys(OF_A_PATH, (*batch, "k"))
    if not model.is_spline:
        axes |= {"mean": batch, "coefficients": (*batch, "k")}
    return axes


def _on_chunks(function: Callable[..., Any], *chunks: Any) -> Any:
    """Call `function`. Dask wraps a chunk in a list for each of its axes that the result lacks."""
    unwrapped = []
    for chunk in chunks:
        while isinstance(chunk, list):
            (chunk,) = chunk
        unwrapped.append(chunk)
    return function(*unwrapped)


def with_slots(name: str, array: AnyArray, most_knots: AnyArray) -> AnyArray:
    """Give one chunk of a member as many slots as the fullest chunk needs."""
    return fill_slots(name, array, max(1, int(most_knots)))
