"""Members of a result whose arrays are Dask's."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from .._arrays.chunks import empty_chunk
from .._arrays.namespaces import namespace
from .._arrays.types import Array
from .._inputs.model import Model

if TYPE_CHECKING:
    from .approximation import Approximation

Result = TypeVar("Result", bound="Approximation")


def member_axes(model: Model) -> list[tuple[Any, ...]]:
    """Name the axes of a result's arrays, in order: batch, channels, knots and extras."""
    batch = tuple(f"b{i}" for i in range(model.layout.roles.count("b")))
    channels = ("c",) if model.layout.has_channels else ()
    extra = batch if model.matrix is None else (*batch, "e")
    return [(*batch, "k"), (*batch, *channels, "k"), batch, batch, batch, batch, extra]


def input_axes(model: Model) -> tuple[Any, ...]:
    """Name the axes of the input in the same way."""
    roles = model.layout.roles
    return tuple(
        f"b{roles[:i].count('b')}" if role == "b" else role for i, role in enumerate(roles)
    )


def computed(approx: Result) -> Result:
    """Compute all arrays together."""
    import dask

    return approx._rebuilt(dask.compute(*approx._arrays().values()), approx._model)


def per_chunk(
    approx: "Approximation",
    member: Callable[["Approximation"], Array],
    shape: str | tuple[int, ...],
) -> Array:
    """Take a member of each chunk's own result.

    It is laid out like `values` ("k"), like `values` without its slots (""), or like the
    input with `shape` in place of the samples.
    """
    import dask.array as da

    model, axes = approx._model, member_axes(approx._model)
    new = {} if isinstance(shape, str) else {f"s{i}": size for i, size in enumerate(shape)}
    if isinstance(shape, str):
        out = (*axes[1][:-1], *shape)
    else:
        out = tuple(name for axis in input_axes(model) for name in (new if axis == "s" else [axis]))
    operands = (item for pair in zip(approx._arrays().values(), axes, strict=True) for item in pair)
    return da.blockwise(
        partial(_take, type(approx), model, member),
        out,
        *operands,
        new_axes=new,
        align_arrays=False,
        meta=empty_chunk(approx.values, len(out), approx.values.dtype),
        token="xpinv-member",
    )


def only(chunks: Any) -> Any:
    """Unwrap the lists of one chunk in which Dask passes the axes that a result lacks."""
    while isinstance(chunks, list):
        (chunks,) = chunks
    return chunks


def _take(
    kind: type["Approximation"],
    model: Model,
    member: Callable[["Approximation"], Array],
    *chunks: Any,
) -> Array:
    found = member(kind._rebuilt(map(only, chunks), model))
    return namespace(found).asarray(found)
