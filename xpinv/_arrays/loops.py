"""Loops and conditions, in a form that JAX compiles in seconds."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import array_api_compat as compat

from .namespaces import is_traced, namespace
from .types import Array

State = TypeVar("State")


def compiles_each_shape(like: Array) -> bool:
    """Whether it pays to pad arrays to one shape, since the back end compiles every new one."""
    return bool(compat.is_jax_array(like))


def is_jitted(like: Array) -> bool:
    """Whether JAX is tracing. Each line that runs then takes milliseconds to compile."""
    return compiles_each_shape(like) and is_traced(like)


def run_steps(
    function: Callable[..., State], steps: Sequence[tuple[Any, ...]], state: State, like: Array
) -> State:
    """Do `state = function(state, *numbers)` for the `numbers` of each of the `steps`.

    Under `jax.jit` the function is traced once, and gets its numbers as arrays.
    """
    if not is_jitted(like):
        for numbers in steps:
            state = function(state, *numbers)
        return state

    import jax

    def advance(state: State, numbers: list[Array]) -> tuple[State, None]:
        return function(state, *numbers), None

    columns = [jax.numpy.asarray(column) for column in zip(*steps, strict=True)]
    state, _ = jax.lax.scan(advance, state, columns, length=len(steps))
    return state


def scan(
    step: Callable[[State, tuple[Array, ...]], tuple[State, tuple[Array, ...]]],
    state: State,
    inputs: tuple[Array, ...],
) -> tuple[State, tuple[Array, ...]]:
    """Do `state, outputs = step(state, entries)` for the entries along the first axis of `inputs`.

    Return the last state, and the outputs stacked. JAX compiles the loop once for each `step`.
    """
    if compiles_each_shape(inputs[0]):
        import jax

        return jax.lax.scan(step, state, inputs)
    outputs = []
    for number in range(inputs[0].shape[0]):
        state, output = step(state, tuple(array[number, ...] for array in inputs))
        outputs.append(output)
    xp = namespace(inputs[0])
    return state, tuple(xp.stack(arrays) for arrays in zip(*outputs, strict=True))


def choose(number: Array | int, options: Sequence[Callable[[], State]]) -> State:
    """Return `options[number]()`, also for a number that `run_steps` has made an array."""
    if isinstance(number, int):
        return options[number]()

    import jax

    return jax.lax.switch(number, options)


def repeat_while(
    is_unfinished: Callable[[State], Array], step: Callable[[State], State], state: State
) -> State:
    """Do `state = step(state)` while `is_unfinished(state)`, which waits for a device each time.

    JAX traces the step once, so it must keep all shapes. No gradient passes through the loop there.
    """
    answer = is_unfinished(state)
    if compiles_each_shape(answer):
        import jax

        return jax.lax.while_loop(is_unfinished, step, state)
    if getattr(answer, "is_meta", False):  # That device has only shapes, which one step shows.
        return step(state)
    if is_traced(answer):
        raise TypeError(
            "A sparse solve reads values, which this trace of torch hides. Make this call before "
            "the trace, or use a dense matrix."
        )
    while answer:
        state = step(state)
        answer = is_unfinished(state)
    return state


def if_any(needed: Array, compute: Callable[[], State]) -> State:
    """Return `compute()`. Under `jax.jit`, skip it and return zeros if no entry is `needed`."""
    if not compiles_each_shape(needed):
        return compute()

    import jax

    traced = jax.jit(compute)  # So that the shapes and the branch share one trace.
    shapes = jax.eval_shape(traced)

    def zeros() -> State:
        return jax.tree.map(lambda array: jax.numpy.zeros(array.shape, array.dtype), shapes)

    return jax.lax.cond(namespace(needed).any(needed), traced, zeros)
