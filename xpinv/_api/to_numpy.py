"""`to_numpy`."""

from typing import Any, overload

from .._arrays.transfers import download
from .._arrays.types import AnyArray
from .._inputs.arrays import is_data_array
from .._result.approximation import Approximation
from .._result.grid_approximation import GridApproximation
from .._result.path import PursuitPath
from .._result.segmentation import Segmentation

_RESULTS = Approximation, GridApproximation, PursuitPath, Segmentation


@overload
def to_numpy(array: GridApproximation) -> GridApproximation: ...
@overload
def to_numpy(array: Approximation) -> Approximation: ...
@overload
def to_numpy(array: PursuitPath) -> PursuitPath: ...
@overload
def to_numpy(array: Segmentation) -> Segmentation: ...
@overload
def to_numpy(array: AnyArray) -> Any: ...
def to_numpy(array: AnyArray) -> Any:
    """Return an array from any back end as a NumPy copy, or a result with NumPy arrays.

    Floats that NumPy lacks, such as torch's bfloat16, come as float32.

    Examples
    --------
    >>> xp = xpinv.backend()
    >>> xpinv.to_numpy(xp.arange(3))
    array([0, 1, 2])
    >>> xpinv.to_numpy(xpinv.fit_values(xp.arange(3), [0, 2])).knots
    array([0, 2])
    """
    if isinstance(array, _RESULTS):
        return array.to("numpy")
    if isinstance(array, list | tuple) and any(isinstance(item, _RESULTS) for item in array):
        raise TypeError("array is a list of results. Call to_numpy on each of them.")
    return download(array.data if is_data_array(array) else array)
