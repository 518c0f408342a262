"""How much a signal bends around each site, at every scale. A search puts its seeds there."""

import math
from dataclasses import replace
from functools import partial

from .._arrays.namespaces import namespace
from .._arrays.ops import add_all, assign, sum_in_halves
from .._arrays.rows import marks_nothing
from .._arrays.slicing import unstack
from .._arrays.stretches import by_stretches, stretches, with_margin
from .._arrays.types import Array, SampleArray
from .._compile.kernels import compiled
from .._operators.differences import apply_operator, apply_with_free_ends
from .._splines.block import Block
from .._splines.gaps import fill, lines_across_gaps
from .._splines.space import Space
from .sites import Sites

# A discontinuity bends by more than this many times the mean, which for Gaussian noise is 4.4
# standard deviations. About one sample of noise in 100,000 gets there.
_DISCONTINUITY = 5.48
# A kink is clear if it reaches this share of the row's largest, and this many times its rounding.
# They only decide which rows are worth a try as exact splines; the error decides the rest.
_CLEAR_SHARE = 1e-2
_CLEAR_OF_ROUNDING = 16
# Cells up to this width are summed a stretch at a time. The wider ones are few.
_WIDEST_IN_A_STRETCH = 16


def multiscale_curvature(
    block: Block, sites: Sites, most_discontinuities: int = 0
) -> tuple[Array, Array]:
    """Return how much the signal bends around each site (batch, n), and `count_clear_kinks` of Lf.

    Let F be the signal summed over cells of w = 1, 2, 4, ... samples. A cell's curvature is

        (LF)² / w,

    which is a multiple of the squared error that a knot in its middle would remove. Each site is
    the middle of one sample and of at most one wider cell, and takes the larger of the two. The
    highest sites crowd where the knots should, however unevenly that is.

    A discontinuity bends every scale, and its wide cells would crowd out its own two samples. So
    the sites that bend far more than usual come first, if a row has at most `most_discontinuities`.
    """
    signals = without_gaps(block)
    rounding = rounding_of_kinks(block)
    curvature, n_kinks = _at_every_scale(signals, block.space, rounding, most_discontinuities)
    if block.weights is not None:
        curvature = curvature * namespace(curvature).max(block.weights, axis=0)
    return sites.by_site(curvature), n_kinks


@compiled
def _at_every_scale(
    signals: SampleArray, space: Space, rounding: Array, most_discontinuities: int
) -> tuple[SampleArray, Array]:
    curvature = squared_differences(signals, space)
    n_kinks = count_clear_kinks(curvature, rounding)
    if most_discontinuities:
        curvature = _boost_discontinuities(curvature, most_discontinuities)

    cells = signals
    width = 1
    pieces = stretches(space.n, signals)
    if len(pieces) > 1 and not space.periodic:
        width = _WIDEST_IN_A_STRETCH
        parts = []
        for stretch in pieces:
            curvature, part = _narrow_cells(curvature, signals, space, stretch)
            parts.append(part)
        cells = namespace(signals).concat(parts, axis=-1)
    curvature, _ = _widen_cells(curvature, cells, space, width, math.inf)
    return curvature, n_kinks


def _widen_cells(
    curvature: Array, cells: Array, space: Space, width: int, widest: float
) -> tuple[Array, Array]:
    """Double the `width` of the cells up to `widest`, and raise the curvature at their middles.

    Returns the curvature, which may be overwritten, and the last cells.
    """
    xp = namespace(cells)
    while (n_cells := cells.shape[-1]) >= 4 and width < widest:
        cells = cells[..., : n_cells - 1 : 2] + cells[..., 1::2]
        width *= 2
        coarse = squared_differences(cells, space)
        coarse *= 1 / width
        # A cell's middle is the first sample of its second half, which no other cell shares.
        middles = slice(None), slice(width // 2, cells.shape[-1] * width, width)
        curvature = assign(curvature, middles, xp.maximum(curvature[middles], coarse))
    return curvature, cells


def _narrow_cells(
    curvature: Array, signals: Array, space: Space, stretch: slice
) -> tuple[Array, Array]:
    """Do `_widen_cells` on one stretch. Returns the whole curvature, and that stretch's cells."""
    widest = _WIDEST_IN_A_STRETCH
    wider, inner = with_margin(stretch, space.power * widest, space.n)
    copy = curvature[:, wider] + 0  # The margins come out wrong.
    raised, cells = _widen_cells(copy, signals[..., wider], space, 1, widest)
    curvature = assign(curvature, (slice(None), stretch), raised[:, inner])
    return curvature, cells[..., inner.start // widest : inner.stop // widest]


def _boost_discontinuities(curvature: Array, most_discontinuities: int) -> Array:
    """Multiply (Lf)² by 1 + n² at each of them, to outweigh any wider cell. It is overwritten."""
    xp = namespace(curvature)
    n = curvature.shape[-1]
    parts = stretches(n, curvature)
    sum_of_kinks = add_all(sum_in_halves(xp.sqrt(curvature[:, part])) for part in parts)
    level = sum_of_kinks[:, None] * (_DISCONTINUITY / n)
    is_discontinuity = curvature > level * level
    count = xp.count_nonzero(is_discontinuity, axis=-1, keepdims=True)
    factor = xp.where(count <= most_discontinuities, 1.0 + n * n, xp.ones_like(level))
    for part in parts:
        if marks_nothing(is_discontinuity[:, part]):
            continue
        plain = curvature[:, part]
        boosted = xp.where(is_discontinuity[:, part], plain * factor, plain)
        curvature = assign(curvature, (slice(None), part), boosted)
    return curvature


def without_gaps(block: Block) -> Array:
    """Return the signals with straight lines across their gaps."""
    if block.weights is None or marks_nothing(block.weights == 0):
        return block.signals
    xp = namespace(block.signals)
    signals = xp.reshape(block.signals, (-1, block.space.n))
    known = xp.reshape(block.weights > 0, signals.shape)
    if block.space.periodic:
        lines = fill(replace(block.space, degree=1), signals, known, every_slot=True)
    else:  # They are flat beyond the outer samples, even with free ends, lest they magnify noise.
        lines = lines_across_gaps(block.space, signals, known)
    return xp.reshape(xp.where(known, signals, lines), block.signals.shape)


def squared_differences(signals: Array, space: Space) -> Array:
    """Return (Lf)² (batch, n), summed over the channels of f (channels, batch, n)."""
    n = signals.shape[-1]
    if space.periodic:  # A stretch at one end would need the other end too.
        return _squared_differences_in(signals, space, slice(0, n))
    return by_stretches(partial(_squared_differences_in, signals, space), n, signals)


def _squared_differences_in(signals: Array, space: Space, stretch: slice) -> Array:
    wider, inner = with_margin(stretch, space.power, signals.shape[-1])
    if space.free:
        differences = apply_with_free_ends(signals[..., wider], space.power)
    else:
        differences = apply_operator(signals[..., wider], space.power, space.periodic)
    differences *= differences
    return add_all(unstack(differences))[:, inner]


def count_clear_kinks(squared_kinks: Array, rounding: Array) -> Array:
    """Count (batch,) the kinks that stand out, from their squares (batch, n)."""
    xp = namespace(squared_kinks)
    clear = clear_level(xp.sqrt(xp.max(squared_kinks, axis=-1)), rounding)
    return xp.count_nonzero(squared_kinks > (clear * clear)[:, None], axis=-1)


def clear_level(largest: Array, rounding: Array) -> Array:
    """Return the size (batch,) above which a kink stands out, given a row's `largest`."""
    return namespace(largest).maximum(_CLEAR_SHARE * largest, _CLEAR_OF_ROUNDING * rounding)


def rounding_of_kinks(block: Block) -> Array:
    """Return the largest kink |Lf| (batch,) that rounding alone can explain."""
    # The entries of a row of L add up to 4 or 16 in magnitude, and the channels add up too.
    channels = block.signals.shape[0]
    return block.rounding_level * (4**block.space.power * channels)
