"""Algorithm 4.1 for a matrix of the user's. Its result is no spline."""

from functools import partial
from typing import NamedTuple

from .._arrays.gathers import take_samples
from .._arrays.gradients import is_differentiated, with_gradient_of, without_gradient
from .._arrays.namespaces import namespace
from .._arrays.ops import cast, indices
from .._arrays.progress import Progress
from .._arrays.rows import Batched
from .._arrays.slicing import transpose
from .._arrays.stacks import first_layers
from .._arrays.types import Array
from .._operators.sparse import Matrix
from .._splines.block import Block
from .._splines.errors import Errors, measure
from .._splines.spline import Fit
from .atoms import atoms_of, sum_of_atoms
from .matrix_shrinkage import knots_and_coefficients
from .plan import Plan
from .record import Found
from .with_matrix import State, pursue


class MatrixFit(NamedTuple):
    """u = mean + L⁺g, in the user's units. Its values at the knots would not determine it."""

    found: Found
    errors: Errors
    mean: Array  # (batch,)
    g: Array  # (batch, k) 0 in the unused slots


def fit_with_matrix(
    block: Block, inverse: Matrix, plan: Plan, allowed: Array, progress: Progress
) -> MatrixFit:
    """Run the pursuit over the columns of L⁺, and measure the result."""
    xp = namespace(allowed)
    n = plan.n
    signals = block.signals[0, ...]
    mean = xp.mean(signals, axis=-1)
    centred = without_gradient(signals - mean[:, None])
    atoms = atoms_of(inverse, centred)
    finish = partial(_finish, plan, signals)
    knots, g, n_knots, picks, step_errors = pursue(
        atoms, plan, centred, block.rounding_level, allowed, progress, finish
    )
    # The slots that rows with fewer steps have gained in being joined hold 0, not n.
    knots = xp.where(indices(knots.shape[0], knots)[:, None] < n_knots, knots, n - 1)

    scale = block.scaling.scale
    mean = mean * scale + block.scaling.centre[0, :]
    g = transpose(g * (scale / atoms.unit))
    samples = sum_of_atoms(inverse, transpose(knots), mean, g)[None, ...]
    source = xp.sum(g, axis=1)[None, None, :] / n
    fit = Fit(knots, n_knots, take_samples(samples, knots), source)
    return MatrixFit(Found(fit, picks, step_errors), measure(block, samples), mean, g)


def _finish(plan: Plan, signals: Array, state: State) -> Batched:
    """Return the knots and g (slots, batch), their count, and the record's picks and errors."""
    xp = namespace(signals)
    c = state.c
    if is_differentiated(signals):  # With the picks fixed, c is all that depends on f.
        own_signals = xp.take(signals, state.rows, axis=0)
        c = with_gradient_of(first_layers(state.q, c.shape[1]) @ own_signals[:, :, None], c)
    knots, g = knots_and_coefficients(plan, state, c)
    n_knots = xp.sum(cast(knots < plan.n, knots), axis=1)
    return transpose(knots), transpose(g), n_knots, state.record.picks, state.record.errors
