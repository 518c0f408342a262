"""Reading the arguments that the fitting functions share."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from .._arrays.backends import named_backend
from .._arrays.namespaces import (
    chunk_like,
    eagerly,
    is_numpy,
    library_name,
    namespace,
    result_float,
    working_beside,
)
from .._arrays.transfers import (
    GET_FLOAT64,
    download,
    first_true,
    has_float64,
    place,
    require_range,
    upload,
)
from .._arrays.types import Array, DType
from .._operators.differences import BOUNDARIES, OPERATORS, NamedOperator
from .._operators.matrices import difference_matrix
from .arrays import real_array
from .labels import Labels, is_pandas
from .layout import Layout
from .model import Model
from .options import axis_index, choice
from .read_positions import read_positions

# Past these, float32 cannot tell the samples apart, or hold a segment's length to the 7th power.
_FLOAT32_SAMPLES = {"laplace": 1 << 22, "biharmonic": 1 << 17}


@dataclass(frozen=True, eq=False)
class Problem:
    """Checked signals, the model to fit to them, and where the work is done."""

    signals: Array  # as the user laid them out
    model: Model  # with its arrays beside the signals
    backend: str | None = None  # the name of another back end that works on NumPy signals

    @cached_property
    def workplace(self) -> Array:
        """An array on the device that does the work."""
        if self.backend is None:
            return chunk_like(self.signals)
        return place(named_backend("backend", self.backend))

    @cached_property
    def working_model(self) -> Model:
        """The model with its arrays on that device."""
        with self.working():
            return self.model if self.backend is None else self.model.moved(self.workplace)

    @property
    def dtype(self) -> DType:
        """The float type of the results, beside the signals."""
        return result_float(self.signals)

    @property
    def working_dtype(self) -> DType:
        """The same type on the device that does the work."""
        if self.backend is None:
            return self.dtype
        return getattr(namespace(self.workplace), np.dtype(self.dtype).name)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch."""
        return self.model.layout.batch_shape(self.signals.shape)

    @property
    def rows(self) -> int:
        """The number of signals."""
        return math.prod(self.batch_shape)

    @property
    def channels(self) -> int:
        """The number of channels in each signal."""
        return self.model.layout.channels(self.signals.shape)

    def working(self) -> Any:
        """Return the context in which to compute."""
        return working_beside(self.workplace)

    def take(self, name: str, array: Array, rows: slice) -> Array:
        """Return (channels, rows, n) of an argument with the shape of the signals, where it is."""
        part = self.model.layout.take_rows(array, rows)
        if self.backend is not None:
            require_range(name, part, self.workplace)
        return part

    def send(self, array: Array) -> Array:
        """Return an array from beside the signals on the device that does the work."""
        return array if self.backend is None else upload(array, self.workplace)

    def fetch(self, array: Array) -> Array:
        """Undo `send`."""
        return array if self.backend is None else download(array)

    def refuse(self, rows: slice, name: str, array: Array, fault: Array, way_out: str) -> NoReturn:
        """Raise for the first entry at which `fault` holds, in a block (channels, rows, n)."""
        array, fault = map(self.working_model.user_samples, (array, fault))
        channel, row, sample = first_true(fault)
        index = self.model.layout.index_of(channel, rows.start + row, sample, self.signals.shape)
        where = index[0] if len(index) == 1 else index
        value = str(float(download(array[channel, row, sample]))).replace("nan", "NaN")
        raise ValueError(f"{name} is {value} at index {where}. {way_out}")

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


def read_problem(
    signals: Any,
    *,
    operator: Any,
    boundary: str | None,
    axis: int | None,
    channel_axis: int | None = None,
    x: Any = None,
    period: Any = None,
    backend: str | None = None,
    matrices: bool = False,
) -> Problem:
    """Check the shared arguments. `matrices` tells whether the operator may be one."""
    labels, indexed = None, False
    if is_pandas(signals):
        signals, labels = Labels.split(signals)
        axis = 0 if axis is None else axis
    signals = real_array("signals", signals)
    near, shape = chunk_like(signals), tuple(signals.shape)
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
    n, backend = shape[axis], _read_backend(backend, near)
    with working_beside(near):
        name, boundary, matrix = _read_operator(operator, boundary, near, n, matrices)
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
    model = Model(n, name, boundary, layout, positions, matrix=matrix, labels=labels)
    problem = Problem(signals, model, backend)
    _require_precision(problem)
    return problem


def _read_backend(backend: str | None, signals: Array) -> str | None:
    """Return the name of the back end that `backend` means, or None if it is that of `signals`."""
    if backend is None:
        return None
    name = library_name(place(named_backend("backend", backend)))
    if name == library_name(signals):
        return None
    if not is_numpy(signals):
        raise ValueError(
            f"backend={backend!r} is for NumPy input, but signals is an array of "
            f"{library_name(signals)}, which does its own work. Leave backend out, or pass "
            "xpinv.to_numpy(signals)."
        )
    return name


def _require_precision(problem: Problem) -> None:
    """Refuse what a device without float64 cannot do to the accuracy of the result."""
    if has_float64(problem.workplace):
        return
    n, operator = problem.model.n, problem.model.operator
    if n > _FLOAT32_SAMPLES.get(operator, n):
        raise ValueError(
            f"signals has {n:,} samples and its device has no float64, without which {operator} "
            f"takes {_FLOAT32_SAMPLES[operator]:,}. {GET_FLOAT64}, or split it."
        )
    if problem.backend is not None and problem.dtype != np.float32:
        raise ValueError(
            f"signals is {problem.signals.dtype} and gives results in float64, but "
            f"backend={problem.backend!r} has no float64 here. {GET_FLOAT64}, or pass float32."
        )


def _read_operator(
    operator: Any, boundary: str | None, signals: Array, n: int, matrices: bool
) -> tuple[str, str | None, Array | None]:
    if boundary is not None:
        choice("boundary", boundary, BOUNDARIES)
    found: tuple[str, str | None, Array | None]
    if isinstance(operator, NamedOperator):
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
