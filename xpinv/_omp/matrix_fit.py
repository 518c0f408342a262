"""The fit of a block by `omp` with a matrix of the user's, which is no spline."""

from typing import NamedTuple

from .._arrays.gathers import take_samples
from .._arrays.namespaces import namespace
from .._arrays.ops import add_all, cast
from .._arrays.progress import Progress
from .._arrays.slicing import transpose
from .._arrays.types import Array, Operand
from .._splines.block import Block
from .._splines.errors import Errors, measure
from .._splines.spline import Fit
from .with_matrix import pursue


class MatrixFit(NamedTuple):
    """u = mean + L⁺g, in the user's units. Its values at the knots would not determine it."""

    fit: Fit
    errors: Errors
    mean: Array  # (batch,)
    g: Array  # (batch, k) 0 in the unused slots


def fit_with_matrix(
    block: Block,
    inverse: Array,
    n_knots: int,
    extra_steps: int,
    constrained: bool,
    progress: Progress,
) -> MatrixFit:
    """Run the pursuit over the columns of L⁺ = `inverse` (n, n), and measure the result."""
    xp = namespace(inverse)
    n = block.space.n
    signals = block.signals[0, ...]
    unit: Operand = xp.max(xp.abs(inverse)) if n > 1 else 1.0  # It keeps the squares in range.
    knots, g = pursue(
        inverse / unit,
        signals,
        block.rounding_level,
        progress,
        n_knots=n_knots,
        extra_steps=extra_steps,
        constrained=constrained,
    )
    n_used = xp.sum(cast(knots < n, knots), axis=1)
    knots = xp.minimum(knots, n - 1)

    scale = block.scaling.scale
    mean = xp.mean(signals, axis=-1) * scale + block.scaling.centre[0, :]
    g = g * (scale / unit)[:, None]
    samples = sum_of_atoms(inverse, knots, mean, g)[None, ...]
    knots = transpose(knots)
    source = xp.sum(g, axis=1)[None, None, :] / n
    fit = Fit(knots, n_used, take_samples(samples, knots), source)
    return MatrixFit(fit, measure(block, samples), mean, g)


def sum_of_atoms(inverse: Array, knots: Array, mean: Array, g: Array) -> Array:
    """Return mean + L⁺g (batch, n) for `knots` and `g` (batch, k). L⁺ is symmetric."""
    xp = namespace(inverse)
    terms = (
        g[:, slot, None] * xp.take(inverse, knots[:, slot], axis=0)
        for slot in range(knots.shape[1])
    )
    return add_all(terms) + mean[:, None]
