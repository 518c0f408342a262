"""Letting a result pass through `jax.jit`, `jax.vmap` and `torch.vmap`.

They take it apart into arrays, the leaves, and a structure that JAX compares to reuse a trace. So a
dense matrix and a traced x are taken out of the model, and become leaves. `vmap` then gives them
leading axes, which are the first axes of the batch.
"""

import functools
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import array_api_compat as compat

from .._arrays.types import Array
from .._inputs import traced_positions
from .._inputs.model import Model
from .._run.members import Members

Build: TypeAlias = Callable[[Members, Model], Any]  # It makes a result.


class _Structure(NamedTuple):
    """The names of the leaves in their order, and the model without them."""

    members: tuple[str, ...]
    matrices: tuple[str, ...]
    of_positions: tuple[str, ...]
    model: Model


def register_as_pytree(kind: type, build: Build, array: Array) -> None:
    """Make the result class `kind` a pytree of JAX or torch, once it first holds their arrays."""
    if "jax" in sys.modules and compat.is_jax_array(array):
        _register_with_jax(kind, build)
    elif compat.is_torch_array(array):
        _register_with_torch(kind, build)


@functools.cache
def _register_with_jax(kind: Any, build: Build) -> None:
    unflatten = functools.partial(_unflatten, build)
    sys.modules["jax"].tree_util.register_pytree_node(kind, _flatten, unflatten)


@functools.cache
def _register_with_torch(kind: Any, build: Build) -> None:
    from torch.utils._pytree import register_pytree_node

    def unflatten(leaves: Sequence[Array], structure: _Structure) -> Any:
        return _unflatten(build, structure, leaves)

    register_pytree_node(kind, _flatten, unflatten)


def _flatten(result: Any) -> tuple[list[Array], _Structure]:
    members = result._members
    model = result._model
    matrices = model.dense_matrices
    model = model.with_matrices(dict.fromkeys(matrices))
    of_positions = {}
    if isinstance(model.positions, traced_positions.TracedPositions):
        of_positions = {name: getattr(model.positions, name) for name in traced_positions.ARRAYS}
        model = _with_positions(model, dict.fromkeys(of_positions))
    structure = _Structure(tuple(members), tuple(matrices), tuple(of_positions), model)
    return [*members.values(), *matrices.values(), *of_positions.values()], structure


def _unflatten(build: Build, structure: _Structure, leaves: Sequence[Array]) -> Any:
    remaining = iter(leaves)
    members = {name: next(remaining) for name in structure.members}
    model = structure.model.with_matrices({name: next(remaining) for name in structure.matrices})
    model = _with_positions(model, {name: next(remaining) for name in structure.of_positions})
    layout = model.layout
    # `vmap` adds and removes leading batch axes. JAX also passes leaves that are no arrays.
    batch_axes = getattr(members["n_knots"], "ndim", None)
    if batch_axes is not None:
        removed_axes = layout.roles.count("b") - batch_axes
        layout = layout.indexed((0,) * removed_axes, batch_axes)
    return build(members, replace(model, layout=layout))


def _with_positions(model: Model, arrays: dict[str, Any]) -> Model:
    if model.positions is None or not arrays:
        return model
    return replace(model, positions=replace(model.positions, **arrays))
