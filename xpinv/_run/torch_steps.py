"""Letting a call be one step in a graph of `torch.compile` or `torch.export`.

`torch.compile` would take minutes over the thousands of small operations in a fit, and a search
reads values, which no graph can. So a function marked `one_step` enters the graph as a single
operator, which runs that same function. `torch_operator.py` has the operator.

`torch.export` compiles nothing, and its graph should run without xpinv. So it gets the plain
operations instead, of every call that needs no values.

Nothing here loads torch.
"""

import functools
import sys
import typing
from collections.abc import Callable
from typing import Any, TypeVar

from .._arrays.sparse import is_sparse
from .torch_context import CLASSES, FUNCTIONS

Function = TypeVar("Function", bound=Callable[..., Any])
Kind = TypeVar("Kind", bound=type)


def one_step(
    *, searches: bool = False, solves: bool = False, result: Callable[..., Any] | None = None
) -> Callable[[Function], Function]:
    """Mark a function or a method as one step. One that `searches` always needs values.

    One that `solves` needs them on a grid. A fit on a grid is made outside the graph.

    `result` makes a fit from the operator's tensors and the call's own arguments. Without it, the
    function returns one array.
    """

    def mark(function: Function) -> Function:
        name = function.__qualname__
        FUNCTIONS[name] = function

        def step(*arguments: Any, **keywords: Any) -> Any:
            if not is_compiling():
                return function(*arguments, **keywords)
            from . import torch_operator

            given = [*arguments, *keywords.values()]
            is_on_a_grid = _is_on_a_grid(keywords)
            if is_on_a_grid and result is not None:
                return torch_operator.outside_the_graph(function, arguments, keywords)
            needs_values = searches or (solves and is_on_a_grid) or any(map(_needs_values, given))
            if not (is_reading_python() or needs_values):
                return function(*arguments, **keywords)
            tensors = torch_operator.call(name, arguments, keywords)
            if tensors is None:  # The arguments are NumPy's, say, and no part of the graph.
                return torch_operator.outside_the_graph(function, arguments, keywords)
            return tensors[0] if result is None else result(tensors, *arguments, **keywords)

        # torch counts its compilations by code object, so each function gets its own.
        step.__code__ = step.__code__.replace(co_name=function.__name__)
        return typing.cast(Function, functools.wraps(function)(step))

    return mark


def no_step(function: Function) -> Function:
    """Mark a function or a method that `torch.compile` has to call outside its graph."""

    @functools.wraps(function)
    def outside(*arguments: Any, **keywords: Any) -> Any:
        if not is_compiling():
            return function(*arguments, **keywords)
        from . import torch_operator

        return torch_operator.outside_the_graph(function, arguments, keywords)

    return typing.cast(Function, outside)


def passes_through_steps(kind: Kind) -> Kind:
    """Let a dataclass be an argument of a step. It is taken apart into its fields."""
    CLASSES[kind.__name__] = kind
    return kind


def is_compiling() -> bool:
    """Whether `torch.compile` or `torch.export` is building a graph."""
    return "torch" in sys.modules and bool(sys.modules["torch"].compiler.is_compiling())


def is_reading_python() -> bool:
    """Whether torch is reading these lines, as `torch.compile` does, instead of running them."""
    return "torch" in sys.modules and bool(sys.modules["torch"].compiler.is_dynamo_compiling())


def _is_on_a_grid(keywords: dict[str, Any]) -> bool:
    axis = keywords.get("axis")
    has_axes = isinstance(axis, tuple | list) and len(axis) > 1
    return has_axes or type(keywords.get("operator")) is CLASSES["GridOperator"]


def _needs_values(argument: Any) -> bool:
    """Whether an argument is a sparse matrix, whose solve reads values, or comes from a step."""
    return is_sparse(argument) or getattr(argument, "_needs_a_step", False)
