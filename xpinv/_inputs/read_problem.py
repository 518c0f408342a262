"""Checking the arguments that the fitting functions share."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays.backends import named_backend
from .._arrays.namespaces import (
    chunk_like,
    eagerly,
    is_array,
    is_numpy,
    is_traced,
    library_name,
    namespace,
    result_float,
    working_beside,
)
from .._arrays.transfers import GET_FLOAT64, empty_on, has_float64
from .._arrays.types import Array
from .arrays import (
    broadcasts_to,
    index_array,
    is_data_array,
    is_lazy,
    real_array,
    require_known_shape,
    with_leading_axes,
)
from .doubts import warn_of_stacked_signals
from .labels.base import Labels
from .labels.of_xarray import XarrayLabels
from .labels.read import by_signal, read_signals, split_like_signals
from .model import Model
from .options import flag, integer
from .positions import Positions
from .problem import Problem
from .read_grid import as_mask_of_knots, read_axes, read_grid, refuse_on_a_grid
from .read_layout import read_layout
from .read_operator import MatrixUse, read_operator
from .read_positions import read_positions, read_repeating_positions
from .traced_positions import read_traced_positions

# Past these, float32 cannot tell the samples apart, or hold a segment's length to the 7th power.
_MOST_SAMPLES_IN_FLOAT32 = {"laplace": 1 << 22, "biharmonic": 1 << 17}


def read_problem(
    signals: Any,
    *,
    operator: Any = "laplace",
    boundary: Any = None,
    axis: Any = None,
    channel_axis: Any = None,
    x: Any = None,
    period: Any = None,
    weights: Any = None,
    known: Any = None,
    backend: str | None = None,
    workers: int | None = 1,
    progress: bool = False,
    labels: Labels | None = None,
    matrix_use: MatrixUse = "refuse",
    x_may_repeat: bool = False,
) -> Problem:
    """Check the arguments, which mean what they do in `approximate` and `inpaint`.

    `labels` are for an array that comes from a table, and never serve as `x`. `matrix_use` tells
    what becomes of a matrix as the operator.
    """
    axis, boundary = read_axes(axis, boundary, operator)
    if isinstance(axis, tuple):
        refuse_on_a_grid(x=x, period=period, weights=weights)
        problem = read_grid(signals, operator, boundary, axis, channel_axis, known)
        return _with_settings(problem, backend, workers, progress)

    names_x = isinstance(x, str)
    signals, own_labels, axis, channel_axis, x = read_signals(signals, axis, channel_axis, x)
    signals = real_array("signals", signals)
    layout = read_layout(tuple(signals.shape), (axis,), channel_axis)
    if isinstance(own_labels, XarrayLabels) and x is None and own_labels.x is None:
        own_labels = own_labels.with_own_x(layout.axis)
    if x is None and not names_x:
        warn_of_stacked_signals(own_labels, layout.axis)
    near = chunk_like(signals)

    with working_beside(near):
        model = read_operator(
            operator, boundary, signals.shape[layout.axis], layout, near, matrix_use
        )
        if model.matrix is not None and (names_x or x is not None or period is not None):
            raise ValueError("x and period mean nothing to a matrix operator. Leave them out.")
        positions = _read_x(x, period, own_labels, model, near, x_may_repeat)
    model = replace(model, positions=positions, labels=own_labels or labels)
    problem = Problem(signals, model, dtype=result_float(signals))
    problem = _with_settings(problem, backend, workers, progress)
    if weights is not None:
        problem = replace(problem, weights=_read_per_sample("weights", weights, problem))
    if known is not None:
        problem = replace(problem, known=_read_per_sample("known", known, problem))
    return problem


def require_one_axis(function: str, axis: Any) -> None:
    """Refuse the axes of a grid, for a `function` that takes none."""
    if isinstance(axis, tuple | list) and len(axis) > 1:
        raise ValueError(
            f"axis={axis!r} makes a grid, but {function} works along one axis. Pass one of them."
        )


def require_values(function: str, **arguments: Any) -> None:
    """Refuse traced `arguments`, for a `function` whose steps depend on their values."""
    for name, value in arguments.items():
        value = value.data if is_data_array(value) else value
        if is_array(value) and is_traced(chunk_like(value)):
            raise TypeError(
                f"{name} is traced, as under jax.jit or torch.vmap, but {function} reads values "
                "and cannot be traced. Call it outside, on the whole batch."
            )


def _with_settings(problem: Problem, backend: str | None, workers: Any, progress: Any) -> Problem:
    """Check the arguments that say how the work is done."""
    problem = replace(
        problem,
        backend=_read_backend(backend, chunk_like(problem.signals)),
        workers=None if workers is None else integer("workers", workers, least=1),
        shows_progress=flag("progress", progress),
    )
    _require_precision(problem)
    return problem


def with_knots(problem: Problem, knots: Any) -> Problem:
    """Check the knots of `fit_values`, and return the problem with them."""
    if problem.model.grid and (mask := as_mask_of_knots(knots, problem)) is not None:
        return replace(problem, knots=mask, has_mask_of_knots=True)
    batch_shape = problem.batch_shape
    knots = by_signal("knots", knots, problem.model.labels, problem.model.layout, own_axes=1)
    with problem.working():
        knots = index_array("knots", knots, problem.model.n, ("signals", problem.signals))
        shape = tuple(knots.shape)
        require_known_shape("knots", shape)
        if not shape or shape[-1] == 0 or not broadcasts_to(shape[:-1], batch_shape):
            raise ValueError(
                f"knots has shape {shape}, which does not fit a batch of shape {batch_shape}. Pass "
                "(k,) to share k knots, or the batch's shape and then k, with k of at least 1."
            )
        return replace(problem, knots=with_leading_axes(knots, len(batch_shape) + 1))


def _read_backend(backend: str | None, signals: Array) -> str | None:
    """Return the name of the back end that `backend` means, or None if it is that of `signals`."""
    if backend is None:
        return None
    name = library_name(empty_on(named_backend("backend", backend)))
    if name == library_name(signals):
        return None
    if not is_numpy(signals):
        raise ValueError(
            f"backend={backend!r} is for NumPy input, but signals is an array of "
            f"{library_name(signals)}, which does its own work. Leave backend out, or pass "
            "xpinv.to_numpy(signals)."
        )
    return name


def _read_x(
    x: Any, period: Any, labels: Labels | None, model: Model, near: Array, may_repeat: bool
) -> Positions | None:
    """Check `x` and `period`. Without `x`, an index of numbers or times among `labels` serves."""
    if model.matrix is not None:
        return None
    periodic = model.boundary == "periodic"
    if is_data_array(x):
        x = x.compute().data
    if is_array(x) and is_traced(x) and not is_lazy(x):
        return read_traced_positions(x, period, model.n, periodic, ("signals", near))
    index = None
    if x is None and labels is not None:
        x = index = labels.positions(model.layout.axis)
    try:
        with eagerly(near):
            if may_repeat:
                return read_repeating_positions(x, model.n, ("signals", near))
            return read_positions(x, period, model.n, periodic, ("signals", near))
    except ValueError as error:
        if index is None or labels is None:
            raise
        raise ValueError(f"{error} {_where_x_is(labels, model.layout.axis)}") from None


def _where_x_is(labels: Labels, axis: int) -> str:
    if isinstance(labels, XarrayLabels):
        return f"Here x is the coordinate {labels.x!r} of signals; drop_vars drops it."
    if getattr(labels, "x_column", None):
        return f"Here x is the column {labels.name_of(axis)!r} of signals."
    return "Here x is the index of signals; to_numpy() drops it."


def _read_per_sample(name: str, value: Any, problem: Problem) -> Array:
    """Check an argument with one entry for each sample, and give it the axes of the signals."""
    model = problem.model
    axis = model.layout.axis
    shape = tuple(problem.signals.shape)
    value = split_like_signals(name, value, model.labels, axis)
    with problem.working():
        array = real_array(name, value, ("signals", problem.signals))
        given_shape = tuple(array.shape)
        require_known_shape(name, given_shape)
        if array.ndim == 1:  # It runs along the samples, wherever those are.
            later_axes = (1,) * (len(shape) - axis - 1)
            array = namespace(array).reshape(array, given_shape + later_axes)
        if not broadcasts_to(array.shape, shape):
            raise ValueError(
                f"{name} has shape {given_shape}, but signals has shape {shape} with {model.n} "
                f"samples along axis {axis}. Pass ({model.n},) or the shape of signals, and "
                "set axis if the samples run along another one. An image needs two: axis=(0, 1)."
            )
        return with_leading_axes(array, len(shape))


def _require_precision(problem: Problem) -> None:
    """Refuse what a device without float64 cannot do to the accuracy of the result."""
    if has_float64(problem.workplace):
        return
    model = problem.model
    most = _MOST_SAMPLES_IN_FLOAT32.get(model.operator, model.n)
    if model.n > most and model.grid is None:
        raise ValueError(
            f"signals has {model.n:,} samples and its device has no float64, without which "
            f"{model.operator} takes {most:,}. {GET_FLOAT64}, or split it."
        )
    if problem.backend is not None and problem.dtype != np.float32:
        raise ValueError(
            f"signals is {problem.signals.dtype} and gives results in float64, but "
            f"backend={problem.backend!r} has no float64 here. {GET_FLOAT64}, or pass float32."
        )
