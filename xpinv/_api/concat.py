"""`concat`."""

from collections.abc import Iterable
from typing import TypeVar

from .._result.approximation import Approximation
from .._result.grid_approximation import GridApproximation
from .._result.joining import join
from .._result.path import PursuitPath
from .._result.segmentation import Segmentation

Result = TypeVar("Result", Approximation, GridApproximation, PursuitPath, Segmentation)
_KINDS = Segmentation, PursuitPath, GridApproximation, Approximation


def concat(fits: Iterable[Result]) -> Result:
    """Join fits along the first axis of their batches, as the results of a pipeline's chunks.

    Every knot, value and error is kept, on the fits' own device, and lazy fits stay lazy.

    Parameters
    ----------
    fits
        Results of one class, back end and dtype, and with the same samples, `x`, operator and
        boundary. Their numbers of knots may differ: the result has as many slots as the widest. The
        fit of a single signal counts as a batch of one. Labels are joined too.

    Examples
    --------
    >>> first = xpinv.fit_values([[0, 1, 2, 3]], [0, 3])
    >>> second = xpinv.fit_values([[0, 2, 1, 0], [5, 4, 4, 4]], [0, 1, 3])
    >>> whole = xpinv.concat([first, second])
    >>> whole.knots
    array([[0, 3, 3],
           [0, 1, 3],
           [0, 1, 3]])
    >>> whole.n_knots
    array([2, 3, 3])
    """
    if isinstance(fits, _KINDS) or not isinstance(fits, Iterable):
        raise TypeError(f"fits is one {type(fits).__name__}. Pass a list, as in concat([a, b]).")
    parts = list(fits)
    if not parts:
        raise ValueError("fits is empty, so there is nothing to join. Pass at least one fit.")
    kind = next((each for each in _KINDS if isinstance(parts[0], each)), Approximation)
    for number, part in enumerate(parts):
        if not isinstance(part, kind):
            raise TypeError(
                f"fits[{number}] is of the type {type(part).__name__}, not {kind.__name__}. "
                "Pass results of one kind, such as those of approximate."
            )
    return parts[0]._of(*join([(part._members, part._model) for part in parts]))
