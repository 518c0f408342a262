"""What follows from the knots and the values of a fit on a grid: each is one inpainting."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from .._arrays.gathers import lookup
from .._arrays.memory import require_room, row_slices, rows_at_a_time
from .._arrays.namespaces import device, is_traced, namespace, unwrap, widen, working_beside
from .._arrays.ops import assign, cast, full, indices
from .._arrays.progress import Progress, no_progress
from .._arrays.selection import put
from .._arrays.types import Array
from .._grids.grid import Grid
from .._grids.picture import RECONSTRUCTION_TOLERANCE, reconstruction
from .._inputs.model import Model
from .._run import footprints
from .._run.members import Members
from .evaluation import batch_shape, count_channels

# L⁺ magnifies what is off in g, so that comes from a closer inpainting.
_TOLERANCE_OF_SOURCES = 1e-13

_LEAST_ARRAYS = 16  # An inpainting takes at least as much memory as so many images.


class _Rows(NamedTuple):
    """Some fits of the flattened batch."""

    knots: Array  # (rows, k)
    n_knots: Array  # (rows,)
    values: Array  # (rows, channels, k)
    source: Array  # (rows, channels)


_Reader: TypeAlias = Callable[[_Rows, Array], Array]  # It gets u as (rows, channels, N).


def masks(members: Members, model: Model) -> Array:
    """Return booleans (..., *grid) that are true at the knots."""
    grid = _grid_of(model)
    xp = namespace(members["knots"])
    batch = batch_shape(members)
    with working_beside(members["values"]):
        _require_room(math.prod(batch) * grid.size, members["knots"])
        rows = _all_rows(members, model)
        is_knot = (_slots(grid, rows) >= 0) & (rows.n_knots[:, None] > 0)
        return xp.reshape(is_knot, (*batch, *grid.shape))


def images(members: Members, model: Model, progress: Progress = no_progress) -> Array:
    """Return u at every pixel, laid out like the input."""
    xp = namespace(members["values"])
    with working_beside(members["values"]):
        u = _read_off(members, model, lambda _, u: u, model.n, RECONSTRUCTION_TOLERANCE, progress)
        u = _grid_of(model).unflattened(xp.permute_dims(u, (1, 0, 2)))
        return model.layout.from_rows(u, batch_shape(members))


def coefficients(members: Members, model: Model) -> Array:
    """Return the sources g = Lu + Σg / N at the knots, shaped like the values."""
    grid = _grid_of(model)
    xp = namespace(members["values"])
    slots = members["knots"].shape[-1]

    def read(rows: _Rows, u: Array) -> Array:
        lu = grid.flattened(grid.operator_times(grid.unflattened(u)))
        g = _in_each_row(lu, rows.knots) + rows.source[..., None]
        return xp.where(indices(slots, g) < rows.n_knots[:, None, None], g, 0.0)

    with working_beside(members["values"]):
        g = _read_off(members, model, read, slots, _TOLERANCE_OF_SOURCES)
        return xp.reshape(g, members["values"].shape)


def mean(members: Members, model: Model) -> Array:
    """Return the mean of u, for each image and channel."""
    xp = namespace(members["values"])

    def read(_: _Rows, u: Array) -> Array:
        return xp.sum(u / model.n, axis=-1, keepdims=True)

    with working_beside(members["values"]):
        means = _read_off(members, model, read, 1, _TOLERANCE_OF_SOURCES)
        return unwrap(xp.reshape(means, members["values"].shape[:-1]))


def _grid_of(model: Model) -> Grid:
    assert model.grid is not None
    return model.grid


def _all_rows(members: Members, model: Model) -> _Rows:
    xp = namespace(members["values"])
    n_rows = math.prod(batch_shape(members))
    channels = count_channels(members, model)
    slots = members["knots"].shape[-1]
    shapes = (n_rows, slots), (n_rows,), (n_rows, channels, slots), (n_rows, channels)
    pairs = zip(_Rows._fields, shapes, strict=True)
    return _Rows(*(xp.reshape(members[name], shape) for name, shape in pairs))


def _read_off(
    members: Members,
    model: Model,
    read: _Reader,
    width: int,
    tolerance: float,
    progress: Progress = no_progress,
) -> Array:
    """Inpaint the fits block by block, and return (rows, channels, width) of what is `read`."""
    grid = _grid_of(model)
    whole = _all_rows(members, model)
    xp = namespace(whole.values)
    n_rows, channels, _ = whole.values.shape
    _require_room(n_rows * channels * width, whole.values)
    row_bytes, block_bytes = footprints.on_a_grid(grid, channels)
    _require_room(_LEAST_ARRAYS * grid.size, whole.source)
    result = xp.empty(
        (n_rows, channels, width), dtype=whole.values.dtype, device=device(whole.values)
    )
    if n_rows == 0:
        return result

    blocks = row_slices(n_rows, rows_at_a_time(whole.values, row_bytes, block_bytes))

    def advance(share: float) -> None:
        progress(share / len(blocks))

    for block in blocks:
        rows = _Rows(*(array[block, ...] for array in whole))
        slots = _slots(grid, rows)
        sparse = _in_each_row(widen(rows.values), xp.maximum(slots, 0))
        source = None if model.constrained else rows.source
        u = reconstruction(grid, sparse, slots[:, None, :] >= 0, source, tolerance, advance)
        result = assign(result, (block, ...), cast(read(rows, u), result))
    return result


def _slots(grid: Grid, rows: _Rows) -> Array:
    """Return (rows, N): the first slot that holds each pixel, or -1."""
    xp = namespace(rows.knots)
    count, k = rows.knots.shape
    own_slots = xp.minimum(indices(k, rows.knots), xp.maximum(rows.n_knots[:, None] - 1, 0))
    pixels = rows.knots + indices(count, rows.knots, step=grid.size)[:, None]
    nowhere = full((count * grid.size,), -1, pixels)
    slots = put(nowhere, xp.reshape(pixels, (-1,)), xp.reshape(own_slots, (-1,)))
    return xp.reshape(slots, (count, grid.size))


def _in_each_row(table: Array, index: Array) -> Array:
    """Read (rows, channels, m) at each row's own `index` (rows, j)."""
    xp = namespace(table)
    count, channels, m = table.shape
    starts = xp.reshape(indices(count * channels, index, step=m), (count, channels, 1))
    return lookup(xp.reshape(table, (-1,)), starts + index[:, None, :])


def _require_room(count: int, like: Array) -> None:
    if is_traced(like):
        return
    xp = namespace(like)
    info = xp.finfo if xp.isdtype(like.dtype, "real floating") else xp.iinfo
    way_out = "Index the fit for fewer images, or use a larger machine."
    require_room(
        count * info(like.dtype).bits // 8, xp, device(like), "Rebuilding this fit", way_out
    )
