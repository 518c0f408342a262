"""Letting a result pass through `jax.jit` and `jax.vmap`.

JAX compares models by their values to reuse a trace. A matrix is one of the leaves, so `vmap`
gives it leading axes, which are the first axes of the batch.
"""

import dataclasses
import functools
import sys
from collections.abc import Sequence
from typing import Any

import array_api_compat as compat

from .._arrays.types import Array
from .._inputs.model import Model


def register_with_jax(kind: type, array: Array) -> None:
    """Make the result class `kind` a pytree, once it first holds an array of JAX."""
    if "jax" in sys.modules and compat.is_jax_array(array):
        _register(kind)


@functools.cache
def _register(kind: Any) -> None:
    def flatten(approx: Any) -> tuple[list[Array], Model]:
        model = approx._model
        return [*approx._arrays().values(), model.matrix], dataclasses.replace(model, matrix=None)

    def unflatten(model: Model, leaves: Sequence[Array]) -> Any:
        *arrays, matrix = leaves
        layout, ndim = model.layout, getattr(arrays[2], "ndim", None)
        if ndim is not None:  # `vmap` adds and removes leading batch axes.
            layout = layout.indexed((0,) * (layout.roles.count("b") - ndim), ndim)
        return kind._rebuilt(arrays, dataclasses.replace(model, layout=layout, matrix=matrix))

    sys.modules["jax"].tree_util.register_pytree_node(kind, flatten, unflatten)
