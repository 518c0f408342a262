"""A pure function of arrays, as the compiler sees it: its arguments, its results and its trace."""

import functools
import inspect
import typing
from collections.abc import Callable, Sequence
from typing import Any

from .._arrays.types import AnyArray
from .arguments import Flat, Leaf, flatten, row_axes, row_axis, with_leaves
from .fusion import fuse
from .graph import Graph
from .program import Program, Result
from .tracing import Traced


class PureFunction:
    """Wraps a function, whose annotations are read when they are first needed."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.name = f"{function.__module__}.{function.__qualname__}"

    @functools.cached_property
    def _parameter_axes(self) -> list[int | None]:
        axes = row_axes(self.function)
        return [axes.get(name, -1) for name in inspect.signature(self.function).parameters]

    @functools.cached_property
    def _returns(self) -> Any:
        return typing.get_type_hints(self.function, include_extras=True)["return"]

    @functools.cached_property
    def _returns_a_tuple(self) -> bool:
        return typing.get_origin(self._returns) is tuple

    def flatten(self, arguments: Sequence[Any]) -> Flat:
        """Return the form of a call, which decides its program, and the leaves of all arguments."""
        form = self.name
        leaves = []
        for argument, axis in zip(arguments, self._parameter_axes, strict=False):
            flat = flatten(argument, axis)
            form += flat.form
            leaves += flat.leaves
        return Flat(form, leaves)

    def with_leaves(self, arguments: Sequence[Any], replace: Callable[[Leaf], Any]) -> list[Any]:
        """Return copies of the arguments in which each leaf is replaced, in their order."""
        pairs = zip(arguments, self._parameter_axes, strict=False)
        return [with_leaves(argument, axis, replace, []) for argument, axis in pairs]

    def packed(self, results: list[AnyArray]) -> Any:
        """Return a kernel's results as the function would."""
        return tuple(results) if self._returns_a_tuple else results[0]

    def unpacked(self, returned: Any) -> list[AnyArray]:
        """Undo `packed`."""
        return list(returned) if self._returns_a_tuple else [returned]

    def trace(self, arguments: Sequence[Any], *, sums_in_order: bool) -> Program:
        """Run the function on symbols for one row of the arguments, and return its program."""
        graph = Graph(sums_in_order=sums_in_order)
        hints = typing.get_args(self._returns) if self._returns_a_tuple else [self._returns]
        leaves: list[Leaf] = []

        def symbol(leaf: Leaf) -> Traced:
            number = len(hints) + len(leaves)  # The results have the first numbers.
            dtype, shape, _ = leaf.form
            leaves.append(leaf)
            return Traced(graph, graph.read(number, dtype, shape, leaf.axis), dtype)

        returned = self.function(*self.with_leaves(arguments, symbol))
        results: list[Result] = []
        written = []
        for array, hint in zip(self.unpacked(returned), hints, strict=True):
            axis = row_axis(hint)
            assert axis is not None
            graph.write(len(results), array.dtype.name, array.ids, axis)
            written.append(Leaf(array, axis))
            results.append(Result(array.shape, axis, array.dtype.name))
        return fuse(graph, results, [leaf.row_step for leaf in written + leaves])
