"""Rows of the Gram matrix of the normalised atoms, copied from a closed form."""

from .._arrays.gathers import lookup
from .._arrays.memory import row_slices, rows_at_a_time
from .._arrays.namespaces import device, namespace
from .._arrays.ops import arange, assign, indices
from .._arrays.stacks import assign_layer
from .._arrays.types import Array
from .._operators.closed_forms import column_norms, ring_inner_products, ring_size
from .._splines.space import Space

# Entries that are copied as one piece. Longer windows need fewer indices, but more memory to hold
# them all. The length was chosen by trial.
_WINDOW = 32

# The whole matrix is kept only up to this many entries, which take 32 MiB.
_TABLE_ENTRIES = 1 << 22
# On a CPU it is filled this many bytes at a time, to stay in the cache.
_FILL_BYTES = 1 << 20


class Gram:
    """The n×n matrix G[k, i] = ⟨a[k], a[i]⟩ / (‖a[k]‖ ‖a[i]‖), where a[k] is a column of L⁺.

    On a ring, an inner product depends only on how far the two atoms are apart. With h for that
    function, and a mirror image for a Neumann boundary as in Theorem 2.5,

        ⟨a[k], a[i]⟩ = h(|i - k|)                  periodic
        ⟨a[k], a[i]⟩ = h(|i - k|) + h(i + k + 1)   Neumann

    So h is evaluated once, and each row is put together from one or two stretches of it.

    Attributes
    ----------
    inverse_norms
        (n,) 1 / ‖a[k]‖.
    """

    def __init__(self, space: Space, rows_needed: int, like: Array) -> None:
        """Prepare to give out `rows_needed` rows in all, in the dtype of `like`."""
        n = space.n
        self._space = space
        self.inverse_norms = 1 / column_norms(arange(0, n, like), n, space.power, space.periodic)

        # The standard cannot slice each row at an offset of its own, but it can gather the rows of
        # a table. So _windows[n + lag] holds h(|lag|), h(|lag + 1|), ... for lags from -n to 2n.
        window = _window_length(n, like)
        lags = namespace(like).abs(arange(-n, 2 * n + 2 * window, like))
        h = ring_inner_products(lags, ring_size(n, space.periodic), space.power)
        index = indices(3 * n + window, like)
        self._windows = lookup(h, index[:, None] + index[:window])
        self._window_starts = index[:n:window] + n  # These windows cover the lags 0, ..., n - 1.

        self._table: Array | None = None
        if _table_pays(n, rows_needed, like):
            self._table = self._whole_matrix(index, like)

    def store(self, stack: Array, layer: int, k: Array) -> Array:
        """Return `stack` (layers, batch, n) with the rows `k` (batch,) of G as one `layer`."""
        if self._table is None:
            return assign(stack, (layer, ...), self._rows(k))
        return assign_layer(stack, layer, self._table, k)

    def _rows(self, k: Array) -> Array:
        """Return the rows `k` (batch,) of G, (batch, n)."""
        products = self._stretches(-k)
        if not self._space.periodic:
            products = products + self._stretches(k + 1)
        return products * self.inverse_norms * lookup(self.inverse_norms, k)[:, None]

    def _stretches(self, first_lags: Array) -> Array:
        """Return h at n consecutive lags (batch, n), from each of `first_lags` (batch,) on."""
        xp = namespace(first_lags)
        starts = xp.reshape(self._window_starts + first_lags[:, None], (-1,))
        windows = xp.take(self._windows, starts, axis=0)
        joined = xp.reshape(windows, (first_lags.shape[0], -1))
        return joined[:, : self._space.n]

    def _whole_matrix(self, index: Array, like: Array) -> Array:
        """Return G. `index` holds the integers from 0 to n - 1 at least."""
        n = self._space.n
        table = namespace(like).empty((n, n), dtype=like.dtype, device=device(like))
        # A row passes through three temporaries, and so takes four times its 8n bytes. A quarter
        # of the rows at a time then take no more than the table does.
        at_a_time = min(1 + n // 4, rows_at_a_time(like, 4 * 8 * n, _FILL_BYTES))
        for rows in row_slices(n, at_a_time):
            table = assign(table, (rows, ...), self._rows(index[rows]))
        return table


def _window_length(n: int, like: Array) -> int:
    """Return `_WINDOW`, or 1 on a GPU that is too full for the windows."""
    # There are three windows for each sample. An entry takes 8 bytes, and so does its index.
    sample_bytes = 3 * _WINDOW * (8 + 8)
    return _WINDOW if _has_room(n, sample_bytes, like) else 1


def _table_pays(n: int, rows_needed: int, like: Array) -> bool:
    """Whether G fits, with as much again to fill it, and its rows will be used more than twice."""
    fits = n * n <= _TABLE_ENTRIES and _has_room(n, 2 * 8 * n, like)
    return fits and rows_needed > 2 * n


def _has_room(rows: int, row_bytes: int, like: Array) -> bool:
    """Whether the device of `like` can spare so many rows. A CPU is taken to have the room."""
    return rows <= rows_at_a_time(like, row_bytes, cpu_bytes=rows * row_bytes)
