"""`load`."""

from typing import Any

from .._inputs.options import integer
from .._io.files import File
from .._io.stored_fit import MAX_BYTES, read_fit
from .._result.approximation import as_result
from .._result.grid_approximation import GridApproximation
from .._result.path import PursuitPath
from .._result.segmentation import Segmentation


def load(path: File | bytes, *, max_bytes: int = MAX_BYTES) -> Any:
    """Read any result that `save` wrote. Its arrays are NumPy's.

    `path` may also be a file that is open in binary, or its bytes. Of what `compress` has made, the
    result is the broken line of each signal, which also runs across its gaps.

    Nothing is unpickled, and sizes are checked before anything is allocated: the arrays may
    take `max_bytes` in all, 4 GiB by default, and a signal may have 2³² samples.

    Raises
    ------
    ValueError
        If the file is damaged, holds something else, is too large or needs a newer xpinv.

    Examples
    --------
    >>> xpinv.approximate([0, 1, 2, 1, 0], 3).save("fit.npz")
    >>> xpinv.load("fit.npz").reconstruct()
    array([0., 1., 2., 1., 0.])
    """
    members, model = read_fit(path, integer("max_bytes", max_bytes, least=0))
    if model.trend:
        return Segmentation._of(members, model)
    if model.grid:
        return GridApproximation._of(members, model)
    fit = as_result(members, model)
    return PursuitPath(fit) if model.has_path else fit
