"""Indexing a result's arrays along their batch axes, on any back end."""

from typing import Any

from .._arrays.inputs import real_array
from .._arrays.namespaces import is_dask, is_numpy, namespace
from .._arrays.ops import cast
from .._arrays.types import Array


def batch_key(key: Any, knots: Array) -> tuple[Any, ...]:
    """Return `key` so that it covers exactly the batch axes of `knots`, with lists as arrays."""
    items = [
        real_array("the index", item, ("this fit", knots)) if type(item) is list else item
        for item in (key if isinstance(key, tuple) else (key,))
    ]
    items = [cast(i, knots) if 0 in getattr(i, "shape", ()) else i for i in items]
    spare = knots.ndim - 1 - sum(map(_axes_taken, items))
    if spare < 0:
        raise IndexError(
            f"Too many indices for a batch of shape {tuple(knots.shape[:-1])}. "
            "To select knots, index .knots or .values."
        )
    at = next((i for i, item in enumerate(items) if item is ...), len(items))
    return (*items[:at], *[slice(None)] * spare, *items[at + 1 :])


def index_batch(array: Array, key: tuple[Any, ...]) -> Array:
    """Index the leading axes. The standard wants a lone mask, and `take` for one index array."""
    if len(key) == 1 and _is_mask(key[0]):
        return array[key[0]]
    if (
        key
        and getattr(key[0], "ndim", 0) == 1
        and not (is_numpy(array) or is_dask(array) or key[1:])
    ):
        return namespace(array).take(array, key[0], axis=0)
    return array[(*key, ...)]


def _is_mask(item: Any) -> bool:
    return hasattr(item, "dtype") and bool(namespace(item).isdtype(item.dtype, "bool"))


def _axes_taken(item: Any) -> int:
    if item is None or item is ...:
        return 0
    return int(item.ndim) if _is_mask(item) else 1
