"""What all fits have in common: those along one axis, those on a grid, and segmentations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from .._arrays.backends import named_backend
from .._arrays.namespaces import namespace, widen, working_beside
from .._arrays.transfers import GET_FLOAT64, empty_on, has_float64, move
from .._arrays.types import AnyArray, Array
from .._inputs.model import Model
from .._inputs.options import positive
from .._run.dask_results import (
    computed,
    map_entries,
)
from .._run.members import IN_THE_WIDEST_FLOAT, Members
from .._run.torch_steps import is_reading_python
from .compiled import UnreadModel
from .indexing import index_fit
from .pytree import register_as_pytree
from .summary import summarise

_PUBLIC_MEMBERS = ("knots", "values", "n_knots", "rmse", "max_error", "converged")


@dataclass(frozen=True, eq=False, repr=False)
class BaseFit:
    """The arrays of a batch of fits and their model. `Approximation` explains the arrays."""

    knots: AnyArray
    values: AnyArray
    n_knots: AnyArray
    rmse: AnyArray
    max_error: AnyArray
    converged: AnyArray
    _other_members: Members  # see `_run/members.py`
    _model_or_call: Model | UnreadModel

    def __post_init__(self) -> None:
        if self._needs_a_step:  # `torch.compile` may be reading these lines.
            return
        register_as_pytree(type(self), self._of, self.values)
        for name in _PUBLIC_MEMBERS:
            object.__setattr__(self, name, _read_only(getattr(self, name)))
        others = {name: _read_only(array) for name, array in self._other_members.items()}
        object.__setattr__(self, "_other_members", others)

    @classmethod
    def _of(cls, members: Members, model: Model | UnreadModel) -> Self:
        public = {name: members[name] for name in _PUBLIC_MEMBERS}
        others = {name: array for name, array in members.items() if name not in public}
        return cls(**public, _other_members=others, _model_or_call=model)

    @property
    def _model(self) -> Model:
        if isinstance(self._model_or_call, Model):
            return self._model_or_call
        if is_reading_python():
            raise TypeError(
                "Inside torch.compile, a fit has only its arrays, reconstruct, integrate, psnr and "
                "calls. Return it, and do the rest outside the compiled function."
            )
        return self._model_or_call.model

    @property
    def _needs_a_step(self) -> bool:
        """Whether the fit comes from a step of torch, so that each of its methods is one too."""
        return isinstance(self._model_or_call, UnreadModel)

    @property
    def _members(self) -> Members:
        return {name: getattr(self, name) for name in _PUBLIC_MEMBERS} | self._other_members

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._members, self._model)

    @property
    def n(self) -> int:
        """The number of samples in each signal, or of pixels in each image."""
        return self._model.n

    @property
    def operator(self) -> str:
        """``"laplace"``, ``"biharmonic"``, or ``"matrix"`` if one was passed."""
        return self._model.operator

    @property
    def boundary(self) -> Any:
        """The name of the boundary, or a tuple if the axes of a grid differ. None for a matrix."""
        return self._model.boundary

    @property
    def constrained(self) -> bool:
        """Whether Σg = 0, which makes the fit a spline. Only `omp` leaves that out, by default."""
        return self._model.constrained

    def to(self, backend: str, device: Any = None) -> Self:
        """Return the fit with its arrays on another back end or device.

        Parameters
        ----------
        backend
            A name that `xpinv.backend` knows.
        device
            A number, a text like ``"cuda:1"``, or the library's own object. By default, the
            library's current device.
        """
        near = empty_on(named_backend("backend", backend), device)
        fit = self.compute()
        if namespace(fit.values).finfo(fit.values.dtype).bits > 32 and not has_float64(near):
            raise ValueError(
                f"This fit is in float64, which that device of {backend} lacks, so its values "
                f"would lose digits. {GET_FLOAT64}, or fit the signals as float32."
            )
        with working_beside(near):
            members = {name: move(array, near) for name, array in fit._members.items()}
            for name in members.keys() & IN_THE_WIDEST_FLOAT:
                members[name] = widen(members[name])
            return self._of(members, self._model.to_device_of(near))

    def compute(self) -> Self:
        """Return a lazy result computed, with each chunk searched once; any other as it is."""
        members = computed(self._members)
        return self if members is None else self._of(members, self._model)

    def __len__(self) -> int:
        if self.knots.ndim == 1:
            raise TypeError(
                f"This {type(self).__name__} holds one signal, so it has no len(). See n_knots."
            )
        return self.knots.shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Self:
        return self._of(*index_fit(self._members, self._model, key))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({summarise(self._members, self._model)})"

    def _psnr(self, peak: float) -> AnyArray:
        return map_entries(partial(_decibels, positive("peak", peak)), self.rmse)


def _read_only(array: AnyArray) -> AnyArray:
    """Return a NumPy array as a read-only view, or as a scalar, as NumPy's reductions give."""
    if not isinstance(array, np.ndarray):
        return array
    view = array[()]
    if array.ndim:
        view.flags.writeable = False
    return view


def _decibels(peak: float, rmse: Array) -> Array:
    with working_beside(rmse):
        return 20 * (math.log10(peak) - namespace(rmse).log10(rmse))
