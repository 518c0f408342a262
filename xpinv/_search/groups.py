"""Fitting the rows of a block in groups, each in the way that suits it."""

from collections.abc import Callable
from typing import TypeAlias

from .._arrays.namespaces import namespace
from .._arrays.ops import arange
from .._arrays.ranking import sort_slots
from .._arrays.rows import Batched, OnRows, redo_rows, split_rows, take_rows, where_rows
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.spline import Fit

Fitter: TypeAlias = Callable[[Block], Fit]

# A further group repeats every call into NumPy. That takes as long as the arithmetic on about this
# many knots.
_COST_OF_A_GROUP = 3000


def split_block(block: Block, chosen: Array, first: Fitter, second: Fitter) -> Fit:
    """Fit the `chosen` rows with `first`, and the others with `second`."""
    return Fit(*split_rows(chosen, on_rows(block, first), on_rows(block, second)))


def on_rows(block: Block, work: Callable[[Block], Batched]) -> OnRows:
    """Return a function that does `work` on some rows of the block."""
    return lambda rows: work(block.take(rows))


def where_fit(chosen: Array, first: Fit, second: Fit) -> Fit:
    """Take the `chosen` rows from the `first` fit, and the others from the `second`."""
    return Fit(*where_rows(chosen, first, second))


def mend_rows(chosen: Array, fit: Fit, mend: Callable[[Array | None], Fit]) -> Fit:
    """Replace the `chosen` rows of `fit` by what `mend` gives for their indices."""
    return Fit(*redo_rows(chosen, fit, mend))


def rows_of(fit: Fit, rows: Array | None) -> Fit:
    """Return some rows of a fit, or all of them for None."""
    return Fit(*(take_rows(array, rows, -1) for array in fit))


def in_groups_by_size(block: Block, n_knots: Array, fitter: Fitter) -> Fit:
    """Fit rows together that need about the same `n_knots`, as each is padded to its group's most.

    The block is cut in two wherever that saves more padding than a group costs, again and again.
    This reads `n_knots` on the host.
    """
    ascending = sort_slots(n_knots[:, None])[:, 0]
    rows_up_to = arange(1, n_knots.shape[0] + 1, n_knots)
    saved_slots = (ascending[-1] - ascending) * rows_up_to
    cut = int(namespace(n_knots).argmax(saved_slots))
    if saved_slots[cut] <= _COST_OF_A_GROUP:
        return fitter(block)

    def fit_part(rows: Array | None) -> Fit:
        return in_groups_by_size(block.take(rows), take_rows(n_knots, rows, 0), fitter)

    return Fit(*split_rows(n_knots <= ascending[cut], fit_part, fit_part))
