"""Long sequences of steps, in a form that JAX compiles in seconds."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import array_api_compat as compat
import numpy as np

from .namespaces import is_traced
from .types import Array

State = TypeVar("State")


def compiles_each_shape(like: Array) -> bool:
    """Whether it pays to pad arrays to one shape, since the back end compiles every new one."""
    return bool(compat.is_jax_array(like))


def run_steps(
    kinds: Sequence[Callable[..., State]],
    steps: Sequence[tuple[Any, ...]],
    state: State,
    like: Array,
) -> State:
    """Apply `kinds[kind](state, *numbers)` for each (kind, *numbers) in `steps`.

    Under `jax.jit` each kind is traced once, and gets its numbers as arrays.
    """
    if not (compiles_each_shape(like) and is_traced(like)):
        for kind, *numbers in steps:
            state = kinds[kind](state, *numbers)
        return state

    from jax import lax
    from jax import numpy as jnp

    def advance(state: State, step: list[Array]) -> tuple[State, None]:
        return lax.switch(step[0], kinds, state, *step[1:]), None

    return lax.scan(advance, state, [jnp.asarray(column) for column in zip(*steps, strict=True)])[0]


def if_any(needed: Array, compute: Callable[[], State]) -> State:
    """Return `compute()`. Under `jax.jit`, skip it and return zeros if no entry is `needed`."""
    if not compiles_each_shape(needed):
        return compute()

    import jax

    traced = jax.jit(compute)  # So that the shapes and the branch share one trace.
    shapes = jax.eval_shape(traced)

    def zeros() -> State:
        return jax.tree.map(lambda a: jax.numpy.zeros(a.shape, a.dtype), shapes)

    return jax.lax.cond(needed.any(), traced, zeros)


def on_the_host(
    function: Callable[..., tuple[Any, ...]], arrays: Sequence[Array], like: Sequence[Array]
) -> tuple[Array, ...]:
    """Call a NumPy function on traced `arrays`. Its results are shaped and typed as in `like`."""
    if not compiles_each_shape(arrays[0]):
        return tuple(like)  # torch's meta device has no values to compute with.

    import jax

    def call(*traced: Array) -> tuple[Any, ...]:
        results = function(*map(np.asarray, traced))
        return tuple(a.astype(shape.dtype) for a, shape in zip(results, shapes, strict=True))

    shapes = tuple(jax.ShapeDtypeStruct(array.shape, array.dtype) for array in like)
    return jax.pure_callback(call, shapes, *arrays, vmap_method="sequential")
