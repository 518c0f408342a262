"""Letting a result pass through `jax.jit` and `jax.vmap`.

JAX compares models by their values to reuse a trace. So a dense matrix is taken out, and becomes
one of the leaves. `vmap` then gives it leading axes, which are the first axes of the batch.
"""

import functools
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import array_api_compat as compat

from .._arrays.types import Array
from .._inputs.model import Model
from .._run.members import Members

Build: TypeAlias = Callable[[Members, Model], Any]  # It makes a result.
Structure: TypeAlias = tuple[
    tuple[str, ...], tuple[str, ...], Model
]  # The leaves' names, the model.


def register_with_jax(kind: type, build: Build, array: Array) -> None:
    """Make the result class `kind` a pytree, once it first holds an array of JAX."""
    if "jax" in sys.modules and compat.is_jax_array(array):
        _register(kind, build)


@functools.cache
def _register(kind: Any, build: Build) -> None:
    unflatten = functools.partial(_unflatten, build)
    sys.modules["jax"].tree_util.register_pytree_node(kind, _flatten, unflatten)


def _flatten(result: Any) -> tuple[list[Array], Structure]:
    members = result._members
    model = result._model
    matrices = model.dense_matrices
    structure = tuple(members), tuple(matrices), model.with_matrices(dict.fromkeys(matrices))
    return [*members.values(), *matrices.values()], structure


def _unflatten(build: Build, structure: Structure, leaves: Sequence[Array]) -> Any:
    names, matrix_names, model = structure
    members = dict(zip(names, leaves[: len(names)], strict=True))
    model = model.with_matrices(dict(zip(matrix_names, leaves[len(names) :], strict=True)))
    layout = model.layout
    # `vmap` adds and removes leading batch axes. JAX also passes leaves that are no arrays.
    batch_axes = getattr(members["n_knots"], "ndim", None)
    if batch_axes is not None:
        removed_axes = layout.roles.count("b") - batch_axes
        layout = layout.indexed((0,) * removed_axes, batch_axes)
    return build(members, replace(model, layout=layout))
