"""Single entries of L⁺ and of its square, from a table of the Green's function.

If all axes are periodic, an entry depends only on how far its two pixels are apart along each axis.
One inverse FFT gives the table of those. A mirrored axis of n pixels is half of a ring of 2n, on
which pixel j has the image -1 - j. So along such an axis an entry has two terms:

    entry(i, j) = table[|i - j|] + table[i + j + 1]

With d mirrored axes that makes 2ᵈ terms.
"""

import itertools
from collections.abc import Sequence

from .._arrays.gathers import lookup
from .._arrays.namespaces import namespace
from .._arrays.ops import add_all, arange, cast, divide_or_zero, is_float32, whole_power
from .._arrays.types import Array
from .grid import Grid, part
from .spectrum import summed_eigenvalues


class GreenTable:
    """The entries of (A + shift)⁻ᵠ without its constant part, for one or several shifts.

    With no shift, the `exponent` q = p gives -L⁺. And q = 2p gives (L⁺)², whose entries are the
    inner products of the columns of L⁺.
    """

    def __init__(
        self, grid: Grid, exponent: int, like: Array, shifts: Sequence[float] = (0.0,)
    ) -> None:
        xp = namespace(like)
        self.grid = grid
        lengths = [
            n if periodic or n == 1 else 2 * n
            for n, periodic in zip(grid.shape, grid.periodic, strict=True)
        ]
        self._rings = Grid(tuple(lengths), (True,) * grid.ndim, grid.power)
        # The table is even along each axis, so half of each ring is enough.
        self._halves = Grid(tuple(n // 2 + 1 for n in lengths), grid.periodic, grid.power)

        waves = [arange(0, n, like) for n in self._halves.shape]
        eigenvalues = summed_eigenvalues(self._rings, waves)
        tables = [self._table(eigenvalues, exponent, shift) for shift in shifts]
        self._tables = xp.reshape(xp.stack(tables), (-1,))
        self.largest = xp.stack([table[0] for table in tables])  # entry (shifts,) of each table

    def _table(self, eigenvalues: Array, exponent: int, shift: float) -> Array:
        xp = namespace(eigenvalues)
        table = divide_or_zero(1.0, whole_power(eigenvalues + shift, exponent))
        table = table * cast(eigenvalues > 0, table)
        for axis in self._rings.long_axes:
            spectrum = xp.astype(table, xp.complex64 if is_float32(table) else xp.complex128)
            whole = xp.fft.irfft(spectrum, n=self._rings.shape[axis], axis=axis)
            table = whole[part(axis, 0, self._halves.shape[axis])]
        return self._halves.flattened(table)

    def entries(
        self, first: Sequence[Array], second: Sequence[Array], table: Array | None = None
    ) -> Array:
        """Return the entries between pixels, which are given by coordinates that broadcast.

        `table` says for which of the shifts, by its number. It broadcasts too.
        """
        offsets = [self._offsets(first[axis], second[axis], axis) for axis in self.grid.axes]
        if table is not None:
            offsets[0] = [offset + table * self._halves.size for offset in offsets[0]]
        terms = (lookup(self._tables, add_all(each)) for each in itertools.product(*offsets))
        return add_all(terms)

    def _offsets(self, i: Array, j: Array, axis: int) -> list[Array]:
        """Return what each term along one axis adds to the flat index into a table."""
        xp = namespace(i)
        stride = self._halves.stride(axis)
        ring = self._rings.shape[axis] * stride
        i = i * stride
        j = j * stride
        gap = xp.abs(i - j)
        if self._rings.shape[axis] == self.grid.shape[axis]:
            return [xp.minimum(gap, ring - gap)]
        to_the_image = (i + stride) + j
        return [gap, xp.minimum(to_the_image, ring - to_the_image)]
