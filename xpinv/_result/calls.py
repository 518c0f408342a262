"""Calling a fit and integrating it: their arguments on the way in, and labels on the way out.

The numbers come from `evaluation`, a chunk at a time if the fit is lazy.
"""

from functools import partial
from typing import Any

import numpy as np

from .._arrays.namespaces import chunk_like, working_beside
from .._arrays.transfers import download
from .._arrays.types import AnyArray, Array
from .._inputs.arrays import broadcasts_to, is_data_array, is_lazy, real_array, with_leading_axes
from .._inputs.labels.of_xarray import XarrayLabels, unused_name
from .._inputs.labels.read import by_signal
from .._inputs.model import Model
from .._inputs.times import as_times
from .._run.dask_results import map_per_position, map_per_signal
from .._run.members import Members
from . import evaluation
from .evaluation import batch_shape


def at_shared_positions(
    members: Members, model: Model, positions: Any, derivative: int
) -> AnyArray:
    """Return a derivative of every signal at all `positions`."""
    bare = _on_the_host_if_lazy(positions.data) if is_data_array(positions) else positions
    function = partial(evaluation.at_positions, positions=bare, derivative=derivative)
    found = map_per_position(function, members, model, bare)
    labels = model.labels
    if not (isinstance(labels, XarrayLabels) and labels.can_hold(found)):
        return found

    # The dimensions of the positions take the place of that of the samples.
    axis = model.layout.axis
    dim = labels.dims[axis]
    n_new = found.ndim - len(labels.dims) + 1
    if is_data_array(positions):
        new_dims = positions.dims
    else:
        new_dims = (dim,) if n_new == 1 else tuple(f"{dim}_{i}" for i in range(n_new))
    if set(new_dims) & (set(labels.dims) - {dim}):
        raise ValueError(
            f"positions has the dimensions {new_dims}, and the signals have one of those too. "
            "Pass per_signal=True to take each signal at its own, or rename that dimension."
        )
    dims = (*labels.dims[:axis], *new_dims, *labels.dims[axis + 1 :])
    wrapped = labels.wrap_as(found, dims, without=dim, has_units=derivative == 0)
    if is_data_array(positions):
        wrapped = wrapped.assign_coords(positions.coords)
    if labels.x is None:
        return wrapped
    return wrapped.assign_coords({labels.x: _as_coordinate(bare, new_dims, labels)})


def at_own_positions(members: Members, model: Model, positions: Any, derivative: int) -> AnyArray:
    """Return a derivative of each signal at its own `positions` (..., m)."""
    places = _read_per_signal("positions", positions, members, model, own_axes=1)
    function = partial(evaluation.at_own_positions, derivative=derivative)
    found = map_per_signal(function, members, model, [places], keeps_last_axis=True)
    labels = model.labels
    if not isinstance(labels, XarrayLabels):
        return found
    dims = labels.dims_of("bc", model.layout)
    last = unused_name("position", [*labels.dims, *labels.coords.coords])
    if is_data_array(positions):
        (last,) = set(positions.dims) - set(labels.dims_of("b", model.layout))
    samples = labels.dims[model.layout.axis]
    return labels.wrap_as(found, (*dims, last), without=samples, has_units=derivative == 0)


def integral(members: Members, model: Model, a: Any, b: Any) -> AnyArray:
    """Return the integral of each signal and channel from `a` to `b`."""
    limits = [
        _read_per_signal(name, limit, members, model, own_axes=0)[..., None]
        for name, limit in (("a", a), ("b", b))
    ]
    found = map_per_signal(evaluation.integral, members, model, limits, keeps_last_axis=False)
    labels = model.labels
    if not isinstance(labels, XarrayLabels):
        return found
    return labels.wrap_as(found, labels.dims_of("bc", model.layout), has_units=False)


def _read_per_signal(name: str, value: Any, members: Members, model: Model, own_axes: int) -> Array:
    """Return numbers or NumPy's times with the axes of the batch, and then `own_axes` more."""
    value = by_signal(name, value, model.labels, model.layout, own_axes)
    with working_beside(members["values"]):
        array = _numbers_or_times(name, value.data if is_data_array(value) else value, model)
        batch = batch_shape(members)
        shape = tuple(array.shape)
        if array.ndim < own_axes or not broadcasts_to(shape[: array.ndim - own_axes], batch):
            wanted = "that shape and then an axis of positions" if own_axes else "one or that shape"
            raise ValueError(
                f"{name} has shape {shape}, which does not fit a batch of shape {batch}. "
                f"Pass {wanted}."
            )
        return with_leading_axes(array, len(batch) + own_axes)


def _numbers_or_times(name: str, value: Any, model: Model) -> Array:
    if model.positions is None:
        return real_array(name, value)
    times = model.positions.times_in(name, chunk_like(value))
    if times is None:
        return real_array(name, value)
    return value if is_lazy(value) else times


def _on_the_host_if_lazy(array: AnyArray) -> AnyArray:
    """Compute positions that all signals share. They become a coordinate of the result anyway."""
    return np.asarray(array) if is_lazy(array) else array


def _as_coordinate(positions: Any, dims: tuple[Any, ...], labels: XarrayLabels) -> Any:
    """Return the positions as the coordinate that served as x, with its attributes."""
    times, timezone = as_times(positions)
    values: Any = download(real_array("positions", positions)) if times is None else times
    if timezone is not None and len(dims) == 1:
        import pandas as pd

        values = pd.DatetimeIndex(values, tz="UTC").tz_convert(timezone)
    return dims, values, labels.coords[labels.x].attrs
