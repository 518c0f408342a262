"""The broken lines that `compress` may keep of a block."""

from dataclasses import replace

from .._arrays.namespaces import namespace
from .._arrays.ops import power_of_two
from .._arrays.progress import Progress
from .._arrays.types import Array
from .._search.bounded.lines import has_room_for_a_path, inside_the_bound
from .._splines.block import Block
from .._splines.spline import Fit

# The steps that each effort tries, as shares of the bound. A finer step saves knots, and takes more
# bits for each. They were chosen by trial.
_STEPS = {"fast": (2 / 3,), "normal": (2 / 3,), "best": (2 / 3, 1 / 2, 1)}
_STEP_DIGITS = 10  # Cutting a step to so many binary digits takes at most 0.2% of it.


def lines_on_grids(block: Block, effort: str, progress: Progress) -> list[tuple[Fit, Array]]:
    """Return a few unscaled fits within the block's `max_error`, each with its step (batch,).

    A row whose bound is too near its rounding gets one without knots.
    """
    xp = namespace(block.signals)
    bound = block.scaled_target(block.targets.max_error)
    has_room = has_room_for_a_path(block, bound)
    bound = xp.where(has_room, bound, 1.0)
    lines = []
    for share in _STEPS[effort]:
        step = with_few_digits(share * bound * block.scaling.scale)
        on_the_grid = replace(block, targets=block.targets._replace(step=step))
        fit = inside_the_bound(
            on_the_grid, bound, effort, lambda done: progress(done / len(_STEPS[effort]))
        )
        lines.append((fit._replace(n_knots=xp.where(has_room, fit.n_knots, 0)), step))
    return lines


def with_few_digits(step: Array) -> Array:
    """Round steps down, so that each takes two bytes in place of eight."""
    last_digit = power_of_two(step) * 2.0 ** (1 - _STEP_DIGITS)
    return namespace(step).floor(step / last_digit) * last_digit
