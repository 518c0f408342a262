"""`Problem`: one call of a fitting function, checked. Its rows are cut into `Block`s."""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._arrays.backends import named_backend
from .._arrays.gradients import is_differentiated
from .._arrays.namespaces import chunk_like, namespace, working_beside
from .._arrays.transfers import download, empty_on, require_range, upload
from .._arrays.types import AnyArray, Array, DType
from .model import Model
from .options import Share

Target: TypeAlias = float | Share | Array  # An array has only the axes of the batch.


@dataclass(frozen=True, eq=False)
class Problem:
    """Checked arrays as the user laid them out, the model to fit, and how the work is done."""

    signals: Array
    model: Model  # with its arrays beside the signals
    dtype: DType  # the float type of the results, beside the signals

    # These three have as many axes as the signals, and broadcast against them.
    weights: Array | None = None
    known: Array | None = None  # the mask of `inpaint`
    knots: Array | None = None  # those of `fit_values`; only the batch axes, and then k
    has_mask_of_knots: bool = False  # whether they are a mask on a grid, with n in place of k

    # Those of `approximate`.
    rmse: Target | None = None
    max_error: Target | None = None
    step: float | None = None

    refusal_of_gaps: str | None = None  # the way out that an error offers, if gaps are not allowed
    backend: str | None = None  # the name of another back end that works on NumPy signals
    workers: int | None = 1  # None asks for the default
    shows_progress: bool = False

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch."""
        return self.model.layout.batch_shape(self.signals.shape)

    @property
    def n_rows(self) -> int:
        """The number of signals."""
        return math.prod(self.batch_shape)

    @property
    def channels(self) -> int:
        """The number of channels in each signal."""
        return self.model.layout.channels(self.signals.shape)

    @property
    def shares_knots(self) -> bool:
        """Whether one set of given knots serves all signals."""
        return self.knots is not None and math.prod(self.knots.shape[:-1]) == 1

    @property
    def is_differentiated(self) -> bool:
        """Whether a gradient may be asked for, with respect to the signals, the weights or x."""
        inputs = self.signals, self.weights, self.model.space.x
        return any(array is not None and is_differentiated(array) for array in inputs)

    # With `backend`, the work is done on another device than that of the signals.

    @cached_property
    def workplace(self) -> Array:
        """An array on the device that does the work."""
        if self.backend is None:
            return chunk_like(self.signals)
        return empty_on(named_backend("backend", self.backend))

    @cached_property
    def working_model(self) -> Model:
        """The model with its arrays on that device."""
        if self.backend is None:
            return self.model
        with self.working():
            return self.model.to_device_of(self.workplace)

    @property
    def working_dtype(self) -> DType:
        """The float type of the results on that device."""
        if self.backend is None:
            return self.dtype
        return getattr(namespace(self.workplace), np.dtype(self.dtype).name)

    def working(self) -> AbstractContextManager[None]:
        """Return the context in which to compute on that device."""
        return working_beside(self.workplace)

    def take(self, name: str, array: Array, rows: slice) -> Array:
        """Return (channels, rows, n) of the signals, or of an argument that broadcasts to them."""
        if array.shape != self.signals.shape:
            array = namespace(array).broadcast_to(array, self.signals.shape)
        part: AnyArray = self.model.layout.take_rows(array, rows)
        if self.backend is not None:
            require_range(name, part, self.workplace)
        return part

    def send(self, array: AnyArray) -> Array:
        """Move an array from beside the signals to the device that does the work."""
        return array if self.backend is None else upload(array, self.workplace)

    def send_sorted(self, samples: Array) -> Array:
        """Do as `send`, and put the samples in ascending order of position."""
        return self.working_model.sorted_samples(self.send(samples))

    def fetch(self, array: Array) -> Array:
        """Undo `send`."""
        return array if self.backend is None else download(array)
