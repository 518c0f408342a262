"""The result of `omp` with a difference matrix, which has samples but nothing between them."""

from typing import Any, NoReturn

from .._arrays.namespaces import namespace, unwrap, widen
from .._arrays.ops import add_all, cast
from .._arrays.types import Array
from .approximation import Approximation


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
        xp, slots = namespace(self.values), self.knots.shape[-1]
        with self._working():
            knots, terms = (
                xp.reshape(self.knots, (-1, slots)),
                xp.reshape(self._extra, (-1, slots + 1)),
            )
            samples = cast(synthesise(self._model.matrix, knots, widen(terms)), self.values)
        return self._model.layout.from_rows(samples[None, ...], self._batch_shape)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(
            "This fit was made with a matrix as its operator, so it is no spline and cannot be "
            "called, saved or exported. Use reconstruct() or its arrays, or fit with "
            "operator='laplace' or 'biharmonic'."
        )

    __call__ = save = to_scipy = to_frame = _refuse
