"""The result of `omp` with a difference matrix, which has samples but nothing between them."""

import math
from dataclasses import replace
from typing import Any, NoReturn

from .._arrays.namespaces import namespace, unwrap, widen
from .._arrays.ops import add_all, cast, indices
from .._arrays.types import Array
from .._inputs.model import Model
from .approximation import Approximation
from .indexing import index_batch


def synthesise(inverse: Array, knots: Array, terms: Array) -> Array:
    """Return mean + L⁺g (rows, n) from knots (rows, k) and `terms`: the mean, then g."""
    xp = namespace(inverse)
    atoms = (xp.take(inverse, knots[:, i], axis=0) for i in range(knots.shape[1]))
    return add_all(terms[:, i + 1, None] * atom for i, atom in enumerate(atoms)) + terms[:, :1]


class MatrixApproximation(Approximation):
    """An `Approximation` over the columns of an explicit pseudo-inverse."""

    def _coefficients(self) -> Array:
        return cast(self._extra[..., 1:], self.values)

    def _mean(self) -> Array:
        return unwrap(cast(self._extra[..., 0], self.values))

    def _samples(self) -> Array:
        xp, slots, n = namespace(self.values), self.knots.shape[-1], self.n
        with self._working():
            # The rows of all matrices, one below the other.
            atoms = xp.reshape(self._inverse, (-1, n))
            knots = xp.reshape(self.knots + n * self._matrix_numbers()[..., None], (-1, slots))
            terms = widen(xp.reshape(self._extra, (-1, slots + 1)))
            samples = cast(synthesise(atoms, knots, terms), self.values)
            return self._model.layout.from_rows(samples[None, ...], self._batch_shape)

    @property
    def _inverse(self) -> Array:
        """L⁺ (n, n), or from `jax.vmap` one for each entry of the first axes of the batch."""
        return self._model.matrix

    def _matrix_numbers(self) -> Array:
        """Return which of the matrices each signal has, in the shape of the batch."""
        xp, leading = namespace(self.knots), tuple(self._inverse.shape[:-2])
        shared = (1,) * (len(self._batch_shape) - len(leading))
        numbers = xp.reshape(indices(math.prod(leading), self.knots), (*leading, *shared))
        return xp.broadcast_to(numbers, self._batch_shape)

    def _model_of(self, key: tuple[Any, ...]) -> Model:
        if self._inverse.ndim == 2:
            return self._model
        xp, n = namespace(self.knots), self.n
        numbers = index_batch(self._matrix_numbers(), key)
        entries = xp.reshape(self._inverse, (-1, n * n))
        chosen = xp.take(entries, xp.reshape(numbers, (-1,)), axis=0)
        return replace(self._model, matrix=xp.reshape(chosen, (*numbers.shape, n, n)))

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(
            "This fit was made with a matrix as its operator, so it is no spline and cannot be "
            "called, saved or exported. Use reconstruct() or its arrays, or fit with "
            "operator='laplace' or 'biharmonic'."
        )

    __call__ = save = to_scipy = to_frame = _refuse
