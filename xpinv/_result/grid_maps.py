"""The operator objects on a grid. As matrices, they count its pixels in C order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._arrays.namespaces import namespace, result_float, working_beside
from .._arrays.ops import cast, divide_or_zero, indices
from .._arrays.types import AnyArray, Array, DType
from .._grids.green import GreenTable
from .._grids.grid import Grid
from .._grids.spectrum import eigenvalues, inverse_times
from .._inputs.arrays import is_data_array, real_array
from .._inputs.labels.of_xarray import XarrayLabels
from .._inputs.labels.read import axis_number
from .._inputs.options import Axis, axis_indices
from .._inputs.read_grid import boundary_of, checked_grid
from .._run.dask import map_along
from .._run.torch_steps import one_step, passes_through_steps
from .linear_maps import DifferenceOperator, PseudoInverse, SymmetricMap


class _MapOnGrid(SymmetricMap):
    """What an operator on a grid and its pseudo-inverse have in common."""

    @property
    def _grid(self) -> Grid:
        operator: Any = getattr(self, "operator", self)
        return checked_grid(operator.name, operator.n, operator.boundary)

    @property
    def shape(self) -> tuple[int, int]:
        """(N, N), for N pixels."""
        return self._grid.size, self._grid.size

    @one_step()
    def apply(self, u: AnyArray, axis: Axis | Sequence[Axis] | None = None) -> AnyArray:
        """Multiply every image in `u` by the matrix: in O(N), or O(N log N) for a pseudo-inverse.

        `axis` names the axes of the grid, by default the last ones. A single axis holds flattened
        images. A DataArray keeps its labels, and `axis` may name its dimensions.
        """
        grid = self._grid
        if not (axis is None or isinstance(axis, tuple | list)):
            flat_axis: Any = axis
            return super().apply(u, flat_axis)
        labels = XarrayLabels.split(u)[1] if is_data_array(u) else None
        u = real_array("u", u)
        axes = grid.axes[-u.ndim :] if axis is None else axis
        axes = axis_indices(
            "axis", [axis_number("axis", each, labels) for each in axes], "u", u.shape
        )
        shape = tuple(u.shape[each] for each in axes)
        if shape != grid.shape:
            raise ValueError(
                f"u has the shape {shape} along the axes {axes}, but {self!r} takes {grid.shape}. "
                "Use apply(u, axis=...) for other axes, or @ for flattened images."
            )
        from_the_end = [each - u.ndim for each in axes]
        dtype = result_float(u)
        product = map_along(partial(self._apply_on, axes, dtype), [u], from_the_end, dtype)
        return labels.wrap(product) if labels else product

    def _apply_on(self, axes: tuple[int, ...], dtype: DType, u: Array) -> Array:
        xp = namespace(u)
        order = (*(axis for axis in range(u.ndim) if axis not in axes), *axes)
        with working_beside(u):
            vectors = self._grid.flattened(xp.permute_dims(u, order))
            product = self._grid.unflattened(self._apply_along(-1, dtype, vectors))
            return xp.permute_dims(product, tuple(map(order.index, range(u.ndim))))


@passes_through_steps
@dataclass(frozen=True, repr=False)
class GridOperator(_MapOnGrid, DifferenceOperator):
    """A `DifferenceOperator` whose n is the shape of an image or a volume."""

    def __post_init__(self) -> None:
        grid = self._grid
        object.__setattr__(self, "n", grid.shape)
        object.__setattr__(self, "boundary", boundary_of(grid))

    def _apply(self, u: Array) -> Array:
        grid = self._grid
        return grid.flattened(grid.operator_times(grid.unflattened(u)))

    def _eigenvalues(self, modes: Array) -> Array:
        return self._grid.flattened(eigenvalues(self._grid, modes))


@passes_through_steps
@dataclass(frozen=True, repr=False)
class GridPseudoInverse(_MapOnGrid, PseudoInverse):
    """A `PseudoInverse` on a grid. Each call for entries first makes a table, in O(N log N)."""

    def _apply(self, u: Array) -> Array:
        grid = self._grid
        if 0 in u.shape:  # Not every back end's FFT takes an empty batch.
            return u
        return grid.flattened(inverse_times(grid, grid.unflattened(u)))

    def _eigenvalues(self, modes: Array) -> Array:
        # Here and below, 0 - a is -a without negative zeros.
        return 0 - divide_or_zero(1.0, 0 - self.operator._eigenvalues(modes))

    def _entries(self, rows: Array, columns: Array) -> Array:
        return 0 - self._from_table(self._grid.power, rows, columns)

    def _column_norms(self, index: Array) -> Array:
        return namespace(index).sqrt(self._from_table(2 * self._grid.power, index, index))

    def _from_table(self, exponent: int, rows: Array, columns: Array) -> Array:
        """Read the entries at indices that are floats, and NaN if a trace has let a bad one in."""
        xp = namespace(rows)
        pixels = [
            cast(xp.where(xp.isnan(each), 0.0, each), indices(0, each)) for each in (rows, columns)
        ]
        table = GreenTable(self._grid, exponent, rows)
        entries = table.entries(
            self._grid.coordinates(pixels[0]), self._grid.coordinates(pixels[1])
        )
        return xp.where(xp.isnan(rows) | xp.isnan(columns), math.nan, entries)
