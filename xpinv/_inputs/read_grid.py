"""Checking the arguments of a call whose `axis` makes a grid.

The axes of a grid are always taken in the order that they have in the array. What the user gives
for each entry of `axis`, such as its boundary, is put into that order here.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays.namespaces import (
    chunk_like,
    eagerly,
    is_traced,
    namespace,
    result_float,
    working_beside,
)
from .._arrays.transfers import first_true
from .._arrays.types import Array
from .._grids.grid import Grid
from .._operators.differences import OPERATORS, NamedOperator
from .arrays import (
    broadcasts_to,
    is_data_array,
    is_lazy,
    real_array,
    require_known_shape,
    with_leading_axes,
)
from .labels.of_xarray import XarrayLabels
from .labels.read import axis_number, split, split_like_signals
from .layout import Layout
from .model import WHITE, Model
from .options import choice, integer
from .problem import Problem
from .read_layout import read_layout
from .read_operator import BOUNDARIES_IN_1D

MOST_AXES = 3

# The steps of a coordinate may differ from their median by this share, as the months do.
_UNEVENNESS = 0.1

WHICH_WAY_ROUND = (
    "It must be True or 1 at the samples to keep, and False or 0 at those to fill. If 255 marks "
    "the hole, as in OpenCV, pass known=(mask == 0); if it marks what to keep, known=(mask > 0)."
)
HOW_TO_MARK_KNOTS = "A mask must be True or 1 at the knots, and 0 elsewhere. Pass (mask > 0)."

_INSTEAD = {
    "x": "Its pixels are evenly spaced",
    "period": "A periodic axis repeats after its own length",
    "weights": "All its pixels count alike",
    "max_error": "Pass n_knots or rmse, and read the fit's max_error",
    "max_gap": "A hole has no single length, so set the pixels that should stay open to NaN again",
}


def read_axes(axis: Any, boundary: Any, operator: Any) -> tuple[Any, Any]:
    """Return `axis` and `boundary`. The first is a tuple if there is a grid, and only then."""
    if axis is None and isinstance(operator, NamedOperator) and isinstance(operator.n, tuple):
        axis = tuple(range(-len(operator.n), 0))
    if isinstance(axis, tuple | list):
        if len(axis) != 1:
            _require_axis_count("axis", len(axis))
            return tuple(axis), boundary
        (axis,) = axis
    return axis, None if boundary is None else boundaries_for(boundary, 1)[0]


def refuse_on_a_grid(**arguments: Any) -> None:
    """Refuse those of the `arguments` that are given."""
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(
                f"{name} is for signals along one axis, not for a grid. {_INSTEAD[name]}."
            )


def boundaries_for(boundary: Any, count: int) -> tuple[str, ...]:
    """Return the boundary of each of `count` axes."""
    if not isinstance(boundary, tuple | list):
        boundary = (boundary,) * count
    if len(boundary) != count:
        raise ValueError(
            f"boundary={boundary!r} has {len(boundary)} entries, for {count} "
            f"{'axis' if count == 1 else 'axes'}. Pass one name, or one for each axis."
        )
    return tuple(choice("boundary", each, BOUNDARIES_IN_1D) for each in boundary)


def checked_grid(operator: Any, shape: Sequence[Any], boundary: Any) -> Grid:
    """Return the grid for the name of an operator."""
    _require_axis_count("n", len(shape))
    power = 1 + OPERATORS.index(choice("operator", operator, OPERATORS))
    boundaries = boundaries_for(boundary, len(shape))
    if "free" in boundaries:
        raise ValueError(
            "boundary='free' is for signals along one axis, as the operators of a grid have no "
            "such form. Pass 'neumann' or 'periodic', or one axis."
        )
    periodic = tuple(each == "periodic" for each in boundaries)
    return Grid(tuple(integer("n", n, least=1) for n in shape), periodic, power)


def boundary_of(grid: Grid) -> str | tuple[str, ...]:
    """Return one name if all axes have it, and else the name of each."""
    names = tuple("periodic" if periodic else "neumann" for periodic in grid.periodic)
    return names if len(set(names)) > 1 else names[0]


def grid_model(operator: Any, shape: Sequence[Any], boundary: Any, layout: Layout) -> Model:
    """Do as `checked_grid`, and return the model on that grid."""
    grid = checked_grid(operator, shape, boundary)
    return Model(grid.size, operator, boundary_of(grid), layout, grid=grid)


def read_grid(
    signals: Any, operator: Any, boundary: Any, axes: tuple[Any, ...], channel_axis: Any, known: Any
) -> Problem:
    """Do as `read_problem`, but for the arguments that say how the work is done."""
    signals, labels = split("signals", signals)
    axes = tuple(axis_number("axis", axis, labels) for axis in axes)
    signals = real_array("signals", signals)
    shape = tuple(signals.shape)
    layout = read_layout(shape, axes, axis_number("channel_axis", channel_axis, labels))
    axes = tuple(int(axis) % len(shape) for axis in axes)

    name, boundaries = _read_operator(operator, boundary, tuple(shape[axis] for axis in axes))
    in_order = [boundaries[axes.index(axis)] for axis in layout.sample_axes]
    model = grid_model(name, layout.sample_shape(shape), in_order, layout)
    if isinstance(labels, XarrayLabels):
        for axis, own_boundary in zip(axes, boundaries, strict=True):
            _require_even(labels, axis, own_boundary)
    model = replace(model, labels=labels, pixel_type=_pixel_type(chunk_like(signals)))
    problem = Problem(signals, model, dtype=result_float(signals))
    return problem if known is None else replace(problem, known=_read_known(known, problem, axes))


def as_booleans(name: str, mask: Array, way_out: str) -> Array:
    """Return a mask of 0 and 1 as booleans. Refuse any other, if its values can be read."""
    xp = namespace(mask)
    if mask.dtype == xp.bool:
        return mask
    with working_beside(mask), eagerly(mask):
        is_other = (mask != 0) & (mask != 1)
        if not is_traced(mask) and xp.any(is_other):
            raise ValueError(f"{name} holds {float(mask[first_true(is_other)]):g}. {way_out}")
        return mask != 0


def as_mask_of_knots(knots: Any, problem: Problem) -> Array | None:
    """Return the knots of `fit_values` as (..., n) if they are a mask, or None for indices."""
    model = problem.model
    assert model.grid is not None
    is_pair = isinstance(knots, tuple) and len(knots) == model.grid.ndim
    if is_pair and all(getattr(each, "ndim", 0) == 1 for each in knots):
        raise ValueError(
            "knots is a tuple with an array for each axis, as from nonzero, but it takes a mask or "
            "flat indices. Pass the mask. If these are the indices of each image, stack them."
        )
    if isinstance(model.labels, XarrayLabels) and is_data_array(knots):
        if not set(model.labels.dims_of("s", model.layout)) <= set(knots.dims):
            return None
        knots = model.labels.aligned("knots", knots, model.labels.dims_of("bs", model.layout))
    mask = real_array("knots", knots)
    xp = namespace(chunk_like(mask))
    shape = tuple(mask.shape)
    d = model.grid.ndim
    fits = shape[-d:] == model.grid.shape and broadcasts_to(shape[:-d], problem.batch_shape)
    if mask.dtype == xp.bool and not fits:
        raise ValueError(
            f"knots is a mask of shape {shape}, but the grid has shape {model.grid.shape} and the "
            f"batch {problem.batch_shape}. Pass the grid's shape, or the batch's and then that."
        )
    may_be_indices = xp.isdtype(mask.dtype, "integral") and broadcasts_to(
        shape[:-1], problem.batch_shape
    )
    if not fits or (may_be_indices and (is_traced(mask) or xp.any(mask > 1))):
        return None
    mask = _beside_signals("knots", mask, problem, HOW_TO_MARK_KNOTS)
    with problem.working():
        return with_leading_axes(model.grid.flattened(mask), len(problem.batch_shape) + 1)


def _require_axis_count(name: str, count: int) -> None:
    if not 1 < count <= MOST_AXES:
        raise ValueError(
            f"{name} has {count} entries, but a signal has one axis, and a grid 2 or {MOST_AXES}. "
            "Any other axes of an array are its batch."
        )


def _read_operator(
    operator: Any, boundary: Any, shape: tuple[int, ...]
) -> tuple[str, tuple[str, ...]]:
    """Return the operator's name and its boundaries. These and `shape` are in the user's order."""
    if isinstance(operator, str):
        return operator, boundaries_for("neumann" if boundary is None else boundary, len(shape))
    if not isinstance(operator, NamedOperator):
        raise TypeError(
            f"operator is of the type {type(operator).__name__}, but a grid takes 'laplace', "
            "'biharmonic' or an operator from those functions. For a matrix, flatten the images."
        )
    if operator.n != shape:
        raise ValueError(
            f"operator={operator!r} does not fit signals, whose grid has shape {shape}. "
            f"Match the two, or pass operator={operator.name!r}."
        )
    boundaries = boundaries_for(operator.boundary, len(shape))
    if boundary is not None and boundaries_for(boundary, len(shape)) != boundaries:
        raise ValueError(
            f"boundary={boundary!r} conflicts with operator={operator!r}. Leave boundary out."
        )
    return operator.name, boundaries


def _require_even(labels: XarrayLabels, axis: int, boundary: str) -> None:
    """Refuse a coordinate by which the neighbours on the grid would be the wrong ones."""
    positions = labels.with_own_x(axis).positions(axis)
    if positions is None or len(positions) < 3:
        return
    values = np.asarray(getattr(positions, "asi8", positions), float)
    steps = np.diff(values)
    usual = np.sort(steps)[len(steps) // 2]
    n_uneven = np.count_nonzero(~(np.abs(steps - usual) <= _UNEVENNESS * abs(usual)))
    if n_uneven > (boundary == "periodic"):  # A ring, such as of longitudes, may start anywhere.
        dim = labels.dims[axis]
        raise ValueError(
            f"The coordinate {dim!r} of signals is unevenly spaced or out of order, but a grid is "
            f"even. Sort and interpolate it, or ignore it with drop_vars({dim!r})."
        )


def _pixel_type(signals: Array) -> str | None:
    xp = namespace(signals)
    return next((name for name in WHITE if signals.dtype == getattr(xp, name, "")), None)


def _read_known(known: Any, problem: Problem, axes: tuple[int, ...]) -> Array:
    """Give `known` the axes of the signals. `axes` are those of the grid, in the user's order."""
    layout = problem.model.layout
    shape = tuple(problem.signals.shape)
    known = split_like_signals("known", known, problem.model.labels, axis=0)
    mask = _beside_signals("known", real_array("known", known), problem, WHICH_WAY_ROUND)
    given = tuple(mask.shape)
    require_known_shape("known", given)

    grid_shape = layout.sample_shape(shape)
    with problem.working():
        if given != grid_shape and given == tuple(shape[axis] for axis in axes):
            mask = namespace(mask).permute_dims(mask, tuple(map(axes.index, layout.sample_axes)))
        if tuple(mask.shape) == grid_shape:
            return mask[tuple(slice(None) if role == "s" else None for role in layout.roles)]
        if len(given) >= len(axes) and broadcasts_to(given, shape):
            _require_one_reading(given, shape, layout)
            return with_leading_axes(mask, len(shape))
    raise ValueError(
        f"known has shape {given}, but signals has shape {shape} with a grid of {grid_shape}. "
        "Pass one of those two, or that of signals with 1 along the axes that share a mask."
    )


def _require_one_reading(given: tuple[int, ...], shape: tuple[int, ...], layout: Layout) -> None:
    """Refuse a mask like (3, h, w) for signals (3, 3, h, w): is it for each image, or colour?"""
    readings = set()
    for own_axes in itertools.combinations(range(len(shape)), len(given)):
        sizes = dict(zip(own_axes, given, strict=True))
        reading = tuple(sizes.get(axis, 1) for axis in range(len(shape)))
        if set(layout.sample_axes) <= set(own_axes) and broadcasts_to(reading, shape):
            readings.add(reading)
    if len(readings) > 1:
        raise ValueError(
            f"known has shape {given}, which fits signals of shape {shape} in several ways. "
            f"Give it the shape {' or '.join(map(str, sorted(readings)))}."
        )


def _beside_signals(name: str, mask: Array, problem: Problem, way_out: str) -> Array:
    """Check a mask before it is moved, as a trace would hide its values. A lazy one has to wait."""
    if not is_lazy(mask):
        mask = as_booleans(name, mask, way_out)
    with working_beside(problem.signals):
        return real_array(name, mask, ("signals", problem.signals))
