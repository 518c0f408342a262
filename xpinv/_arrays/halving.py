"""A recursion that halves its arrays at each level, in a form that JAX compiles in seconds.

The arrays come in tuples, and are halved along their last axis but one.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from .loops import is_jitted

Task = TypeVar("Task", bound=tuple[Any, ...])
Kept = TypeVar("Kept")
Answer = TypeVar("Answer")

# JAX compiles each level of a recursion anew, and the body of a loop once. But a loop cannot shrink
# its arrays, so each of its levels costs as much as the first. Up to this size, that is no matter.
_LARGEST_LOOPED = 64


def down_and_up(
    halve: Callable[[Task], tuple[Task, Kept]],
    finish: Callable[[Task], Answer],
    restore: Callable[[Answer, Kept, int], Answer],
    padded: Callable[[Task, int], Task],
    task: Task,
    levels: int,
) -> Answer:
    """`halve` a task so many times, `finish` what is left, and `restore` the answer as often.

    `halve` takes a task of an even size. `restore` gets what it has kept, and the size to return.
    `padded` enlarges a task without changing its answer.
    """
    kept_by_level = []
    while levels and not _suits_a_loop(task, levels):
        size = _size(task)
        task, kept = halve(padded(task, size + size % 2))
        kept_by_level.append((kept, size))
        levels -= 1

    answer = _in_loops(halve, finish, restore, padded, task, levels) if levels else finish(task)

    while kept_by_level:
        answer = restore(answer, *kept_by_level.pop())
    return answer


def _size(task: tuple[Any, ...]) -> int:
    return task[0].shape[-2]


def _suits_a_loop(task: tuple[Any, ...], levels: int) -> bool:
    return is_jitted(task[0]) and levels > 1 and _size(task) <= _LARGEST_LOOPED


def _in_loops(
    halve: Callable[[Task], tuple[Task, Kept]],
    finish: Callable[[Task], Answer],
    restore: Callable[[Answer, Kept, int], Answer],
    padded: Callable[[Task, int], Task],
    task: Task,
    levels: int,
) -> Answer:
    """Do the same in two of JAX's loops, with every level padded to the size of the first."""
    import jax

    size = _size(task)
    half = (size + 1) // 2

    def first(count: int, arrays: Any) -> Any:
        return jax.tree.map(lambda array: array[..., :count, :], arrays)

    def step_down(task: Task, _: None) -> tuple[Task, Kept]:
        halved, kept = halve(task)
        return padded(halved, 2 * half), kept

    def step_up(answer: Answer, kept: Kept) -> tuple[Answer, None]:
        return restore(first(half, answer), kept, 2 * half), None

    last, kept = jax.lax.scan(step_down, padded(task, 2 * half), length=levels)
    answer, _ = jax.lax.scan(step_up, finish(last), kept, reverse=True)
    return first(size, answer)
