"""A scikit-learn transformer, from rows of signals to their knots and values and back."""

from typing import Any, Self

import numpy as np

from ._api.approximate import approximate, read_goal
from ._api.inpaint import inpaint
from ._arrays.types import HostArray
from ._extras import require
from ._inputs.options import knot_count
from ._inputs.read_problem import read_problem
from ._inputs.targets import read_shared_target

require("sklearn", "xpinv.sklearn", "sklearn", package="scikit-learn")

from sklearn.base import BaseEstimator, TransformerMixin  # noqa: E402
from sklearn.utils.validation import (  # noqa: E402
    _check_feature_names_in,
    check_array,
    check_is_fitted,
    validate_data,
)

__all__ = ["KnotTransformer"]

_FLOATS = [np.float64, np.float32]  # Anything else becomes the first.
_MOST_INDICES_IN_FLOAT32 = 1 << 24


class KnotTransformer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Reduce each row of X, a signal, to a few knots and the values there.

    `transform` gives 2k columns: the k knots, which are column numbers of X in ascending order of
    position, and then their k values. A row that needs fewer knots repeats its last one. NaN marks
    a gap. Each row is searched by itself, so `fit` learns nothing but the number of columns.

    Parameters
    ----------
    n_knots
        The most knots for each row. k is that, or the number of columns if those are fewer.
    rmse, max_error, effort, operator, boundary, x, period, backend, workers
        As for `xpinv.approximate`.

    Attributes
    ----------
    n_knots_
        The k above.
    n_features_in_
        The number of columns that `fit` saw.
    feature_names_in_
        Their names, if X was a table whose columns are all named by texts.

    Examples
    --------
    >>> transformer = KnotTransformer(n_knots=3)
    >>> features = transformer.fit_transform([[0, 2, 4, 3, 2], [5, 4, 4, 4, 4]])
    >>> features
    array([[0., 2., 4., 0., 4., 2.],
           [0., 1., 1., 5., 4., 4.]])
    >>> transformer.inverse_transform(features)
    array([[0., 2., 4., 3., 2.],
           [5., 4., 4., 4., 4.]])
    """

    def __init__(
        self,
        n_knots: int = 8,
        *,
        rmse: float | str | None = None,
        max_error: float | str | None = None,
        effort: str = "normal",
        operator: Any = "laplace",
        boundary: str | None = None,
        x: Any = None,
        period: Any = None,
        backend: str | None = None,
        workers: int | None = None,
    ) -> None:
        self.n_knots = n_knots
        self.rmse = rmse
        self.max_error = max_error
        self.effort = effort
        self.operator = operator
        self.boundary = boundary
        self.x = x
        self.period = period
        self.backend = backend
        self.workers = workers

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and note the columns of X. y is ignored."""
        signals = self._read(X, reset=True)
        n = signals.shape[1]
        if self.n_knots is None:
            raise TypeError("n_knots sets the number of features, so pass it with a target too.")
        n_knots = knot_count(self.n_knots, least=1)
        problem = read_problem(signals, workers=self.workers, **self._model())
        read_goal(problem.model, n_knots, self.rmse, self.max_error, self.effort)
        for name in ("rmse", "max_error"):  # No array, as other rows are transformed later.
            if getattr(self, name) is not None:
                read_shared_target(name, getattr(self, name))
        self.n_knots_ = min(n_knots, n)
        return self

    def transform(self, X: Any) -> HostArray:
        """Return the knots and then the values of each row, (rows, 2k)."""
        check_is_fitted(self)
        fit = approximate(
            self._read(X, reset=False),
            self.n_knots_,
            rmse=self.rmse,
            max_error=self.max_error,
            effort=self.effort,
            workers=self.workers,
            **self._model(),
        )
        dtype = fit.values.dtype if fit.n <= _MOST_INDICES_IN_FLOAT32 else np.float64
        return np.concatenate([fit.knots, fit.values], axis=1, dtype=dtype)

    def inverse_transform(self, X: Any) -> HostArray:
        """Return the signals (rows, n) that have the knots and values X.

        Other steps may have changed those. So a knot goes to the nearest column, in any order, and
        knots that meet there take the mean of their values.
        """
        check_is_fitted(self)
        features = check_array(X, dtype=_FLOATS, ensure_all_finite="allow-nan")
        k = self.n_knots_
        if features.shape[1] != 2 * k:
            raise ValueError(
                f"X has {features.shape[1]} columns, but transform gives {2 * k}: "
                f"{k} knots, and then their values. Pass those."
            )
        if np.isnan(features[:, :k]).any():
            raise ValueError(f"X has NaN among its first {k} columns, the knots. Fill those in.")
        knots = np.clip(np.rint(features[:, :k]), 0, self.n_features_in_ - 1).astype(np.intp)
        return inpaint(self._at_knots(knots, features[:, k:]), **self._model())

    def get_feature_names_out(self, input_features: Any = None) -> HostArray:
        """Return ``knot0``, ``knot1`` and so on, and then ``value0``, ``value1`` and so on."""
        check_is_fitted(self)
        _check_feature_names_in(self, input_features, generate_names=False)
        names = [f"{kind}{slot}" for kind in ("knot", "value") for slot in range(self.n_knots_)]
        return np.asarray(names, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _read(self, X: Any, *, reset: bool) -> HostArray:
        if isinstance(X, np.ma.MaskedArray):  # scikit-learn would drop the mask.
            X = np.where(X.mask, np.nan, X.data)
        return validate_data(self, X, reset=reset, dtype=_FLOATS, ensure_all_finite="allow-nan")

    def _model(self) -> dict[str, Any]:
        names = "operator", "boundary", "x", "period", "backend"
        return {name: getattr(self, name) for name in names}

    def _at_knots(self, knots: HostArray, values: HostArray) -> HostArray:
        """Return signals that have the `values` at the `knots`, and NaN everywhere else."""
        n = self.n_features_in_
        cells = knots + n * np.arange(len(knots))[:, None]
        distinct, first, number = np.unique(cells, return_index=True, return_inverse=True)
        # The mean is taken of the differences from the first, so that a repeat rounds nothing.
        first_values = values.ravel()[first]
        differences = values.ravel() - first_values[number.ravel()]
        means = np.bincount(number.ravel(), differences) / np.bincount(number.ravel())
        signals = np.full((len(knots), n), np.nan, values.dtype)
        signals.flat[distinct] = first_values + means
        return signals
