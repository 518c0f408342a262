"""Orthogonal matching pursuit on closed-form rows of the Gram matrix.

For few knots this is several times faster than working with splines, but it squares the
condition of a dictionary whose atoms are nearly parallel. So each pick has to lead by more
than the rounding error and the tolerance for ties. A row in which one does not is reported
as unsure, and its picks are not used.
"""

from .._arrays.gathers import lookup
from .._arrays.memory import row_slices, rows_at_a_time
from .._arrays.namespaces import device, namespace
from .._arrays.ops import (
    arange,
    assign,
    dot,
    epsilon,
    full,
    identity,
    indices,
    running_sum,
    zero_at,
)
from .._arrays.slicing import flatten, transpose
from .._arrays.stacks import assign_rows, first_layers, new_stack
from .._arrays.types import Array
from .._operators.kernels import column_norms, kernel_unit, ring_kernel
from .._splines.space import Space
from .ties import TIE

_TABLE_ENTRIES = 1 << 22  # 32 MB
_WINDOW = 32
_WINDOW_BYTES = 3 * _WINDOW * 16  # For each sample: three windows, and their indices.
_SAFETY = 16.0  # Wrong picks begin to pass at about 1.


def is_suited(space: Space, steps: int, like: Array) -> bool:
    """Whether most rows will come out sure, and sooner than with splines."""
    most = 80 if space.degree == 1 else 20
    return epsilon(like) < 1e-15 and steps <= min(most, space.n // 2) and space.n <= 1 << 14


class Gram:
    """The inner products of the normalised atoms, which are entries of (L⁺)²."""

    def __init__(self, space: Space, rows_needed: int, like: Array) -> None:
        xp, n, power = namespace(like), space.n, 2 * space.reach
        self._space = space
        self.scale = 1 / column_norms(arange(0, n, like), n, space.reach, space.periodic)
        # A row is one or two stretches of the ring's kernel, copied in pieces from a table
        # of its short windows. A nearly full GPU has no room for those, and copies single entries.
        has_room = n <= rows_at_a_time(like, _WINDOW_BYTES, n * _WINDOW_BYTES)
        window = _WINDOW if has_room else 1
        size = n if space.periodic else 2 * n
        lag = xp.abs(arange(-n, 2 * n + 2 * window, like))
        kernel = ring_kernel(lag, size, power) * kernel_unit(n, power, space.periodic)
        starts = indices(3 * n + window, like)
        self._windows = lookup(kernel, starts[:, None] + starts[:window])
        self._starts = starts[:n:window] + n
        self._table = None
        fits = n * n <= _TABLE_ENTRIES and n <= rows_at_a_time(like, 16 * n, 16 * n * n)
        if fits and rows_needed > 2 * n:  # A table pays once its rows are used twice.
            self._table = xp.empty((n, n), dtype=like.dtype, device=device(like))
            # Its rows pass through three temporaries, so a quarter of them take no more than it.
            at_a_time = min(1 + n // 4, rows_at_a_time(like, 32 * n, 1 << 20))
            for rows in row_slices(n, at_a_time):
                self._table = assign(self._table, (rows, ...), self._rows(starts[rows]))

    def store(self, stack: Array, layer: int, index: Array) -> Array:
        """Return `stack` with the rows at `index` as its layer."""
        if self._table is None:
            return assign(stack, (layer, ...), self._rows(index))
        return assign_rows(stack, layer, self._table, index)

    def _rows(self, index: Array) -> Array:
        xp, n = namespace(index), self._space.n

        def stretch(offset: Array) -> Array:
            at = xp.reshape(self._starts + offset[:, None], (-1,))
            return xp.reshape(xp.take(self._windows, at, axis=0), (index.shape[0], -1))[:, :n]

        rows = stretch(-index) if self._space.periodic else stretch(-index) + stretch(index + 1)
        return rows * self.scale * lookup(self.scale, index)[:, None]


def pick(gram: Gram, potential: Array, energy: Array, steps: int) -> tuple[Array, Array]:
    """Return the picks (steps, batch) of Algorithm 3.1 in order, and whether each row is sure.

    `potential` is L⁺f (batch, n). A row whose picks explain more than `energy` (batch,) may
    be exact, and counts as unsure.
    """
    xp, (batch, n) = namespace(potential), potential.shape
    start = indices(batch, potential) * n
    unit = identity(steps + 1, potential)

    # The correlations are `mix` @ `stack`: those of f, less each atom's times its coefficient.
    correlation = potential * gram.scale
    stack = new_stack(steps + 1, batch, n, potential)
    stack = assign(stack, (0, ...), correlation)
    mix = full((batch, 1), 1, potential) * unit[0, :]
    places = full((batch, steps + 1), 0, start)  # of the picks in a flat layer, from slot 1 on
    # The inverse Cholesky factor of the picked atoms' Gram matrix, likewise from slot 1 on.
    factor = new_stack(steps, batch, steps + 1, potential)
    records = []
    for step in range(steps):
        score = xp.abs(correlation)
        best = xp.argmax(score, axis=1)
        place = best + start
        rival = xp.argmax(zero_at(score, place), axis=1) + start
        correlation = flatten(correlation)
        top = lookup(correlation, place)

        stack = gram.store(stack, step + 1, best)
        known = first_layers(factor, step)
        along = (known @ lookup(flatten(stack[step + 1, ...]), places)[:, :, None])[..., 0]
        root = xp.sqrt(1 - dot(along, along))
        new = (unit[step + 1, :] - (along[:, None, :] @ known)[:, 0, :]) / root[:, None]
        factor = assign(factor, (step, ...), new)
        records.append((top, lookup(correlation, rival), root))
        places = assign(places, (slice(None), step + 1), place)
        if step + 1 < steps:
            mix = mix - new * (top / root)[:, None]
            used = first_layers(stack, step + 2)
            correlation = (mix[:, None, : used.shape[1]] @ used)[:, 0, :]

    top, rival, root = (xp.abs(xp.stack(record)) for record in zip(*records, strict=True))
    return transpose(places[:, 1:]) - start, _is_sure(top, rival, root, factor, energy)


def _is_sure(top: Array, rival: Array, root: Array, factor: Array, energy: Array) -> Array:
    """Judge each row by its steps' two best scores and Cholesky pivots, all (steps, batch)."""
    xp = namespace(top)
    # A score is a sum of Gram entries times coefficients, each rounded. Interpolation from
    # the picks carries their errors to the other samples, and can magnify them.
    norms, lengths = xp.sqrt(dot(factor, factor)), top / root
    coefficients = transpose(running_sum(transpose(lengths * norms)))[:-1, :]
    growth = xp.max(norms * root, axis=0)
    rounding = _SAFETY * epsilon(top) * growth
    leads = top * (1 - 2 * TIE) - rival > rounding * (coefficients + top[0, :])
    independent = root * root > 16 * rounding * growth
    return xp.all(leads & independent, axis=0) & (xp.sum(lengths * lengths, axis=0) < energy)
