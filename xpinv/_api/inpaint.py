"""`inpaint`: filling gaps by diffusion."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from .._arrays.types import AnyArray
from .._inputs.options import Axis, Boundary, flag, positive
from .._inputs.problem import Problem
from .._inputs.read_max_gap import read_max_gap
from .._inputs.read_problem import read_problem
from .._run.dask import map_samples
from .._run.grid_inpainting import fill_grids
from .._run.inpainting import fill_signals
from .._run.torch_steps import one_step

TOLERANCE = 1e-6
_LEAST_TOLERANCE = 1e-14


@one_step(solves=True)
def inpaint(
    signals: Any,
    known: Any = None,
    *,
    operator: Any = "laplace",
    boundary: Boundary | None = None,
    axis: Axis | Sequence[Axis] | None = None,
    x: Any = None,
    period: Any = None,
    max_gap: Any = None,
    backend: str | None = None,
    tol: float = TOLERANCE,
    clip: bool = False,
    progress: bool = False,
) -> AnyArray:
    """Keep the known samples and fill in the others so that Lu = 0 there, in O(n).

    The Laplace operator fills gaps with straight lines and the biharmonic one with a cubic
    spline. With a tuple as `axis`, they fill the holes of images or volumes. A signal of which
    nothing is known comes back as NaN.

    Parameters
    ----------
    signals : array (..., n), DataArray or table
        As for `approximate`. The result is of the same kind, with the same labels.
    known : array (n,), or shaped like the grid or like the signals
        True or 1 at the samples to keep, and False or 0 at those to fill. By default, all samples
        but the NaN and the masked ones are kept.
    operator
        ``"laplace"``, ``"biharmonic"``, a `DifferenceOperator`, or one difference matrix. A
        dense matrix costs a dense solve for each signal, or one in all if `known` is (n,). A
        SciPy sparse one is solved as in `pinv`, to a relative residual of 1e-10.
    boundary
        ``"neumann"`` mirrors the signal at its ends, and ``"periodic"`` repeats it. Along one
        axis, ``"free"`` does neither: the cubic is the natural spline, and the gaps at the ends go
        on straight. By default the operator's own, else ``"neumann"``.
    axis, x, period, backend
        As for `approximate`.
    max_gap
        Along one axis, a gap stays NaN, whole, if its two known neighbours are further apart than
        this: in samples, or in the units of `x`. Times take a timedelta or a text like ``"1h"``.
        A gap at an end is measured to the outermost sample, or with periodic ends across the seam.
        The other gaps are filled as they are without it.
    tol
        On a grid, the largest error as a share of the range of the known pixels. Failing to reach
        it raises `ValueError`. A device without float64 reaches about 1e-5. Along one axis, the
        result is exact.
    clip
        Keep each signal or channel within the range of its known samples. Across a wide hole, the
        biharmonic operator overshoots that.
    progress
        Show a progress bar.

    Examples
    --------
    >>> xpinv.inpaint([np.nan, 1, np.nan, np.nan, 7])
    array([1., 1., 3., 5., 7.])
    >>> xpinv.inpaint([np.nan, 1, np.nan, np.nan, 7], boundary="free")
    array([-1.,  1.,  3.,  5.,  7.])
    >>> xpinv.inpaint([1, np.nan, 3, np.nan, np.nan, 6], max_gap=2)
    array([ 1.,  2.,  3., nan, nan,  6.])
    >>> xpinv.inpaint([[0, 1, 0], [2, np.nan, 3], [0, 6, 0]], axis=(0, 1))[1].round(5)
    array([2., 3., 3.])
    """
    problem = read_problem(
        signals,
        operator=operator,
        boundary=boundary,
        axis=axis,
        x=x,
        period=period,
        known=known,
        backend=backend,
        progress=progress,
        matrix_use="solve",
    )
    tol = _read_tolerance(tol, problem)
    clip = flag("clip", clip)
    max_gap = read_max_gap(max_gap, problem.model)
    if problem.model.grid:
        filled = map_samples(partial(fill_grids, tol, clip), problem)
    else:
        filled = fill_signals(problem, clip, max_gap)
    labels = problem.model.labels
    return labels.wrap(filled) if labels else filled


def _read_tolerance(tol: object, problem: Problem) -> float:
    tol = positive("tol", tol)
    if not _LEAST_TOLERANCE <= tol < 1:
        raise ValueError(
            f"tol is a share of the range of the known samples, so it must be below 1, and "
            f"rounding allows no less than {_LEAST_TOLERANCE}. It is {tol}."
        )
    if tol != TOLERANCE and not problem.model.is_spline:
        raise ValueError("tol is for a grid, and means nothing to a matrix operator. Leave it out.")
    return tol
