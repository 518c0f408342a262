"""The smallest largest error that a budget of knots allows, for a bound that it cannot meet.

A broken line has a quick search for any bound, so the bound is bisected. A cubic keeps the knots
of least squares at first, and follows Lawson's iteration from there.
"""

from .._arrays.namespaces import namespace
from .._arrays.progress import Progress, no_progress
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.errors import rmse_and_max_error
from .._splines.spline import Fit, Spline
from .bounded.lines import has_room_for_a_path, inside_the_bound
from .groups import where_fit
from .lawson import lower_the_peaks

# Each bisection halves the logarithm of a ratio that starts near 4. Six leave 2%.
_BISECTIONS = {"fast": 6, "normal": 7, "best": 9}
_LAWSON_CYCLES = {"fast": 6, "normal": 16, "best": 40}
# No fit has a largest error below the least rmse, and the search comes within this factor of that.
_BELOW_THE_RMSE = 0.9
# With a step, rounding to it has raised that rmse. So the bisection starts from the largest error
# of least squares, divided by this.
_RATIO_WITH_A_STEP = 16


def least_max_error(
    block: Block, least_squares: Fit, budget: int, bound: Array, effort: str, progress: Progress
) -> Fit:
    """Improve on the unscaled `least_squares` fit, though not beyond the scaled `bound`."""
    xp = namespace(bound)
    rmse, reached = _scaled_errors(block, least_squares)
    if block.space.degree == 3:
        fit, error = lower_the_peaks(block, least_squares, _LAWSON_CYCLES[effort], progress)
        return where_fit(error < reached, fit, least_squares)

    best = least_squares
    too_low = xp.maximum(bound, _BELOW_THE_RMSE * rmse)
    if block.targets.step is not None:
        too_low = xp.maximum(bound, reached / _RATIO_WITH_A_STEP)
    enough = reached
    for _ in range(_BISECTIONS[effort]):
        progress(0)
        trial = xp.sqrt(too_low * enough)
        fit = inside_the_bound(block, trial, effort, no_progress)
        _, error = _scaled_errors(block, fit)
        is_affordable = (fit.n_knots <= budget) & has_room_for_a_path(block, trial)
        is_better = is_affordable & (error < reached)
        best = where_fit(is_better, fit, best)
        reached = xp.where(is_better, error, reached)
        enough = xp.where(is_affordable, trial, enough)
        too_low = xp.where(is_affordable, too_low, trial)
    return best


def _scaled_errors(block: Block, fit: Fit) -> tuple[Array, Array]:
    samples = Spline.of(block.space, fit, constrained=True).samples()
    rmse, max_error = rmse_and_max_error(block, samples)
    return rmse / block.scaling.scale, max_error / block.scaling.scale
