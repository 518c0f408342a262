"""Reading the arguments that the fitting functions share."""

import math
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from .._arrays.inputs import axis_index, choice, first_true, real_array
from .._arrays.namespaces import chunk_like, device, eagerly, namespace, widest_float, working_on
from .._arrays.types import Array
from .._operators.linear_maps import BOUNDARIES, OPERATORS, DifferenceOperator
from .._operators.matrices import difference_matrix
from .._result.labels import Labels, is_pandas
from .._result.layout import Layout
from .._result.model import Model
from .._result.positions import read_positions

# Past these, float32 cannot tell the samples apart, or hold a segment's length to the 7th power.
_FLOAT32_SAMPLES = {"laplace": 1 << 22, "biharmonic": 1 << 17}


@dataclass(frozen=True, eq=False)
class Problem:
    """Checked signals, and the model to fit to them."""

    signals: Array  # as the user laid them out
    model: Model

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch."""
        return self.model.layout.batch_shape(self.signals.shape)

    @property
    def rows(self) -> int:
        """The number of signals."""
        return math.prod(self.batch_shape)

    def working(self) -> Any:
        """Return the context in which to compute."""
        near = chunk_like(self.signals)
        return working_on(namespace(near), device(near))

    def alongside(self, name: str, value: Any) -> Array:
        """Return an argument with one entry per sample, broadcast to the shape of the signals."""
        labels = self.model.labels
        if is_pandas(value):
            value, own = Labels.split(value, name)
            if labels and not labels.matches(own, self.model.layout.axis):
                raise ValueError(f"{name} has other labels than signals. Reindex it to match.")
        array = real_array(name, value, ("signals", self.signals))
        xp, shape, axis = namespace(array), tuple(self.signals.shape), self.model.layout.axis
        given = tuple(array.shape)
        if array.ndim == 1:
            array = xp.reshape(array, (*given, *[1] * (len(shape) - axis - 1)))
        if not broadcasts_to(array.shape, shape):
            raise ValueError(
                f"{name} has shape {given}, but signals has shape {shape} with {self.model.n} "
                f"samples along axis {axis}. Pass ({self.model.n},) or the shape of signals, and "
                "set axis if the samples run along another one."
            )
        return xp.broadcast_to(array, shape)


def broadcasts_to(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    """Whether `shape` can be broadcast to exactly `target`."""
    try:
        return np.broadcast_shapes(shape, target) == target
    except ValueError:
        return False


def refuse_at(name: str, array: Array, fault: Array, way_out: str) -> NoReturn:
    """Raise for the first entry of `array` at which `fault` holds."""
    index = first_true(fault)
    where = index[0] if len(index) == 1 else index
    value = str(float(array[index])).replace("nan", "NaN")
    raise ValueError(f"{name} is {value} at index {where}. {way_out}")


def read_problem(
    signals: Any,
    *,
    operator: Any,
    boundary: str | None,
    axis: int | None,
    channel_axis: int | None = None,
    x: Any = None,
    period: Any = None,
    matrices: bool = False,
) -> Problem:
    """Check the shared arguments. `matrices` tells whether the operator may be one."""
    labels, indexed = None, False
    if is_pandas(signals):
        signals, labels = Labels.split(signals)
        axis = 0 if axis is None else axis
    signals = real_array("signals", signals)
    near, shape = chunk_like(signals), tuple(signals.shape)
    xp = namespace(near)
    if any(map(math.isnan, shape)):
        raise ValueError("signals has chunks of unknown size. Call compute_chunk_sizes() on it.")
    axis = axis_index("axis", -1 if axis is None else axis, "signals", shape)
    if channel_axis is not None:
        channel_axis = axis_index("channel_axis", channel_axis, "signals", shape)
        if channel_axis == axis:
            raise ValueError(
                f"channel_axis and axis both name axis {axis} of signals. Set axis to the one "
                "along which the samples run."
            )
    for empty, what in ((axis, "samples"), (channel_axis, "channels")):
        if empty is not None and shape[empty] == 0:
            raise ValueError(
                f"signals has shape {shape}, with no {what} along axis {empty}. Pass at least one."
            )
    n, on = shape[axis], device(near)
    with working_on(xp, on):
        name, boundary, matrix = _read_operator(operator, boundary, near, n, matrices)
        if n > _FLOAT32_SAMPLES.get(name, n) and widest_float(xp, on) == xp.float32:
            raise ValueError(
                f"signals has {n:,} samples and its device has no float64, without which {name} "
                f"takes {_FLOAT32_SAMPLES[name]:,}. Move it to a device that has (in JAX, set "
                "jax_enable_x64), or split it."
            )
        if matrix is not None and (x is not None or period is not None):
            raise ValueError("x and period mean nothing to a matrix operator. Leave them out.")
        if labels and x is None and matrix is None:
            x = labels.positions(axis)
            indexed = x is not None
        try:
            with eagerly(near):
                positions = read_positions(x, period, n, boundary == "periodic", ("signals", near))
        except ValueError as error:
            if not indexed:
                raise
            raise ValueError(
                f"{error} Here x is the index of signals; to_numpy() drops it."
            ) from None
    layout = Layout.of(len(shape), axis, channel_axis)
    return Problem(
        signals, Model(n, name, boundary, layout, positions, matrix=matrix, labels=labels)
    )


def _read_operator(
    operator: Any, boundary: str | None, signals: Array, n: int, matrices: bool
) -> tuple[str, str | None, Array | None]:
    if boundary is not None:
        choice("boundary", boundary, BOUNDARIES)
    found: tuple[str, str | None, Array | None]
    if isinstance(operator, DifferenceOperator):
        if boundary not in (None, operator.boundary):
            raise ValueError(
                f"boundary={boundary!r} conflicts with operator={operator!r}. Leave boundary out."
            )
        size, found = operator.n, (operator.name, operator.boundary, None)
    elif isinstance(operator, str) or not (hasattr(operator, "ndim") or type(operator) is list):
        return choice("operator", operator, OPERATORS), boundary or "neumann", None
    elif not matrices:
        raise TypeError(
            "operator is a matrix, which only omp and inpaint take. "
            "Pass 'laplace', 'biharmonic' or a DifferenceOperator."
        )
    elif boundary is not None:
        raise ValueError(f"boundary={boundary!r} means nothing to a matrix operator. Leave it out.")
    else:
        matrix = real_array("operator", operator, ("signals", signals))
        if matrix.ndim != 2:
            raise ValueError(
                f"operator has shape {tuple(matrix.shape)}. Pass one ({n}, {n}) matrix."
            )
        size, found = matrix.shape[0], ("matrix", None, difference_matrix("operator", matrix))
    if size != n:
        raise ValueError(
            f"operator is for {size} samples, but signals has {n} along its axis. "
            "Match the two, or set axis if the samples run along another one."
        )
    return found
