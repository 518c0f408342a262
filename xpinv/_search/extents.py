"""Fitting each row between its own first and last observed sample, as free ends ask.

That stretch is the row's *extent*. With free ends, the gaps around it do not change the problem.
But they would change the course of a search, whose seeds, ties and rounding depend on n and on
where the row starts.

So each row is moved to the start of a *frame*, whose length depends on nothing but that of its
extent. The rest of the frame is a gap. Then a row gets the same knots however it was padded. There
are only a few lengths in each octave, so that rows of thousands of lengths take few searches.
"""

from dataclasses import replace

from .._arrays.gathers import lookup
from .._arrays.namespaces import is_traced, namespace
from .._arrays.ops import add_all, arange, cast, indices
from .._arrays.rows import split_rows_by, take_rows
from .._arrays.slicing import flatten
from .._arrays.types import Array
from .._splines.block import Block
from .._splines.space import Space
from .._splines.spline import Fit
from .groups import Fitter

_SHORTEST_FRAME = 32  # Below this, a search takes about the same time whatever the length.
_FRAMES_PER_OCTAVE = 4  # So a frame is less than a quarter longer than its extent.


def in_own_extents(block: Block, fitter: Fitter) -> Fit:
    """Return `fitter(block)`. With free ends, the gaps around a row do not change its fit.

    This waits for the device once for each group of rows. Under a trace no shape may depend on the
    values, so there all rows get the frame of a row without gaps.
    """
    if not block.space.free:
        return fitter(block)
    n = block.space.n
    lengths = frame_lengths(n)
    first, extent = _extents(block)
    is_even = block.space.x is None
    if is_traced(block.signals):
        return _fit_in_frame(block, fitter, first if is_even else 0 * first, lengths[-1], 0)

    # The rows of one search share their positions, so with uneven ones they must start together.
    frame = add_all(cast(extent > length, first) for length in lengths)
    key = frame if is_even else frame + len(lengths) * first

    def fit_group(own_key: int, rows: Array | None) -> Fit:
        start, own_frame = divmod(own_key, len(lengths))
        own_first = take_rows(first, rows, 0)
        return _fit_in_frame(block.take(rows), fitter, own_first, lengths[own_frame], start)

    return Fit(*split_rows_by(key, fit_group))


def frame_lengths(n: int) -> list[int]:
    """Return 32, 40, 48, 56, 64, 80 and so on, up to the first that holds n samples."""
    lengths = [_SHORTEST_FRAME]
    while lengths[-1] < n:
        octave = 1 << (lengths[-1].bit_length() - 1)
        lengths.append(lengths[-1] + octave // _FRAMES_PER_OCTAVE)
    return lengths


def _extents(block: Block) -> tuple[Array, Array]:
    """Return each row's first observed sample, and the length of its extent. Both are (batch,).

    A row of which nothing is observed gets the first sample alone.
    """
    xp = namespace(block.signals)
    n = block.space.n
    is_observed = xp.any(block.explicit_weights() > 0, axis=0)
    sample = indices(n, is_observed)
    last = xp.max(xp.where(is_observed, sample, 0), axis=-1)
    first = xp.minimum(xp.min(xp.where(is_observed, sample, n), axis=-1), last)
    return first, last - first + 1


def _fit_in_frame(block: Block, fitter: Fitter, first: Array, length: int, start: int) -> Fit:
    """Fit the `length` samples from each row's `first` on. Uneven positions begin at `start`."""
    n = block.space.n
    fit = fitter(_framed(block, first, _frame_space(block.space, start, length)))
    # A frame may be longer than the rows, and so have more slots than they have samples.
    slots = min(fit.knots.shape[0], n)
    knots = namespace(first).minimum(fit.knots[:slots, :] + first, n - 1)
    return fit._replace(knots=knots, values=fit.values[:, :slots, :])


def _frame_space(space: Space, start: int, length: int) -> Space:
    """Return the space of `length` samples from `start` on. Past the last, its step repeats."""
    if space.x is None:
        return replace(space, n=length)
    xp = namespace(space.x)
    x = space.x[start : min(start + length, space.n)]
    last_step = space.x[-1] - space.x[-2]
    beyond = x[-1] + last_step * arange(1, length - x.shape[0] + 1, x)
    x = xp.concat([x, beyond]) - x[0]
    # No fit with free ends depends on the boundaries, so any two around the samples will do.
    return replace(space, n=length, x=x, boundaries=(-1.0, x[-1] + 1))


def _framed(block: Block, first: Array, space: Space) -> Block:
    """Return the block of the samples from each row's `first` on, as many as `space` has."""
    xp = namespace(first)
    n = block.space.n
    sample = first[:, None] + arange(0, space.n, first)  # (batch, length)
    exists = sample < n
    flat_index = xp.minimum(sample, n - 1) + indices(first.shape[0], first, step=n)[:, None]

    def moved(samples: Array) -> Array:
        return xp.where(exists, lookup(flatten(samples), flat_index), 0.0)

    weights = moved(block.explicit_weights())
    return replace(
        block,
        space=space,
        signals=moved(block.signals),
        weights=weights,
        # The rounding of this sum depends on where the samples stand, so it is taken again.
        total_weight=xp.sum(xp.sum(weights, axis=-1), axis=0),
        least_gain=block.negligible_squared_error / space.n,
        original=moved(block.original),
        lost_digits=None if block.lost_digits is None else moved(block.lost_digits),
        is_kept=weights > 0,
    )
