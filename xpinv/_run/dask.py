"""Dask input: one eager call for each chunk of the batch, as a task in a graph."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._arrays.chunks import empty_chunk, like_result, whole_along
from .._arrays.namespaces import namespace, result_float
from .._arrays.types import Array
from .._inputs.arrays import real_array
from .._inputs.model import Model
from .._inputs.problem import Problem
from .._result.approximation import Approximation
from .._result.lazy import input_axes, member_axes, only
from .members import result_type, with_slots


def lazy_samples(work: Callable[..., Array], problem: Problem, *alongside: Array | None) -> Array:
    """Return `work(problem, *alongside)`, an array like the signals, lazily."""
    signals = _rechunked(problem)
    return _tasks(
        work, problem, signals, alongside, input_axes(problem.model), like_result(signals)
    )


def lazy_fit(
    work: Callable[..., Approximation],
    problem: Problem,
    slots: int | None,
    *alongside: Array | None,
    knots: Array | None = None,
) -> Approximation:
    """Return `work(problem, *alongside, knots)` lazily. Without `slots`, the data decide them."""
    import dask.array as da

    model, signals = problem.model, _rechunked(problem)
    axes = member_axes(model)
    batch = axes[2]
    meta = {"meta": np.empty((0,) * len(batch), object)}
    fits = _tasks(partial(_boxed, work), problem, signals, alongside, batch, meta, knots)

    def member(index: int, dtype: Any, most: Array | None = None) -> Array:
        sizes = {
            "k": slots or math.nan,
            "e": (slots or 0) + 1,
            "c": model.layout.channels(signals.shape),
        }
        return da.blockwise(
            partial(_member, index),
            axes[index],
            *(fits, batch, most, None if most is None else ()),
            new_axes={name: sizes[name] for name in axes[index][len(batch) :]},
            meta=empty_chunk(signals, len(axes[index]), dtype),
            token="xpinv-array",
        )

    count, dtype = member(2, np.int64), result_float(signals)
    most = None if slots or 0 in count.shape else count.max()
    arrays = [
        member(0, np.int64, most),
        member(1, dtype, most),
        count,
        member(3, dtype),
        member(4, dtype),
    ]
    return result_type(model)._rebuilt([*arrays, member(5, bool), member(6, np.float64)], model)


def _rechunked(problem: Problem) -> Array:
    roles = problem.model.layout.roles
    return whole_along(problem.signals, *(i for i, role in enumerate(roles) if role != "b"))


def _tasks(
    work: Callable[..., Any],
    problem: Problem,
    signals: Array,
    alongside: tuple[Array | None, ...],
    out: tuple[Any, ...],
    meta: dict[str, Any],
    knots: Array | None = None,
) -> Array:
    import dask.array as da

    model = problem.model
    axes = input_axes(model)
    operands = [signals, axes]
    for array in alongside:
        operands += [None, None] if array is None else [_chunked(array, signals.chunks), axes]
    if knots is not None:
        chunks = model.layout.batch_shape(signals.chunks)
        operands += [_chunked(knots, (*chunks, -1)), member_axes(model)[0]]
    run = partial(_run, work, model, problem.backend)
    return da.blockwise(run, out, *operands, token="xpinv-fit", **meta)


def _chunked(array: Array, chunks: tuple[Any, ...]) -> Array:
    """Chunk `array` like the signals, without writing out what is only broadcast."""
    import dask.array as da

    if not isinstance(array, np.ndarray):
        return da.asarray(array).rechunk(chunks)
    core = array[tuple(slice(None) if stride else slice(1) for stride in array.strides)]
    own = tuple(c if a == b else 1 for c, a, b in zip(chunks, core.shape, array.shape, strict=True))
    return da.broadcast_to(da.from_array(core, chunks=own), array.shape, chunks=chunks)


def _run(work: Callable[..., Any], model: Model, backend: str | None, *chunks: Any) -> Any:
    # A chunk can be masked although the array does not say so.
    signals, *others = (None if c is None else real_array("A chunk", only(c)) for c in chunks)
    try:
        return work(Problem(signals, model, backend), *others)
    except ValueError as error:
        raise ValueError(f"{error} (Indices count from the start of one Dask chunk.)") from None


def _boxed(work: Callable[..., Approximation], problem: Problem, *others: Any) -> Array:
    box = np.empty((1,) * len(problem.batch_shape), object)
    box[(0,) * box.ndim] = tuple(work(problem, *others)._arrays().values())
    return box


def _member(index: int, box: Array, most: Array | None) -> Array:
    array = box.flat[0][index]
    array = namespace(array).asarray(array)
    return array if most is None else with_slots(array, max(1, int(most)))
