"""The operator `xpinv::step` of torch, which runs one of our functions. Importing this defines it.

Its gradient runs the function once more, under torch's own differentiation. So no formula is
written twice. A search is not repeated for that, as its knots are among the operator's results.
"""

import json
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from .members import in_order, named
from .torch_context import CLASSES, FUNCTIONS, running
from .torch_recipes import as_text, put_together, take_apart


def call(name: str, arguments: Sequence[Any], keywords: dict[str, Any]) -> list[Tensor] | None:
    """Put a call into the graph. Return None if none of its arguments holds a tensor."""
    given = [_values_of(argument) for argument in [*arguments, *keywords.values()]]
    devices = [each.device.type for each in given if isinstance(each, Tensor)]
    if not devices:
        return None
    kind = devices[0]
    autocast = kind if kind != "meta" and torch.is_autocast_enabled(kind) else None
    tensors: list[Tensor] = []
    parts = take_apart([arguments, keywords], tensors)
    return step(tensors, as_text({"function": name, "call": parts, "autocast": autocast}))


def _values_of(argument: Any) -> Any:
    is_fit = type(argument) is CLASSES["Approximation"]
    return argument.values if is_fit else argument


def outside_the_graph(
    function: Callable[..., Any], arguments: Sequence[Any], keywords: dict[str, Any]
) -> Any:
    """Call `function` as it is. `torch.compile` ends its graph for that."""
    return torch.compiler.disable(function)(*arguments, **keywords)


def _run(tensors: list[Tensor], text: str, to_numpy: Callable[[Tensor], Any]) -> list[Tensor]:
    recipe = json.loads(text)
    arguments, keywords = put_together(recipe["call"], tensors, to_numpy)
    # Autocast decides the dtype of a result, and a compiled graph runs without it.
    kind = recipe["autocast"]
    with torch.autocast(kind or "cpu", enabled=kind is not None):
        result = FUNCTIONS[recipe["function"]](*arguments, **keywords)
    return [result] if isinstance(result, Tensor) else in_order(result._members)


def _fresh(tensors: Sequence[Tensor]) -> list[Tensor]:
    """Copy results. An operator may return no view, and has to have the strides it promised."""
    return [tensor.detach().clone(memory_format=torch.contiguous_format) for tensor in tensors]


def _as_numpy(tensor: Tensor) -> Any:
    with torch._C._DisableFuncTorch():  # Inside `torch.func`, a tensor would not show its values.
        return tensor.numpy(force=True)


@torch.library.custom_op("xpinv::step", mutates_args=())  # type: ignore[untyped-decorator]
def step(tensors: list[Tensor], recipe: str) -> list[Tensor]:
    """Run the call that `recipe` describes."""
    with torch.no_grad():
        return _fresh(_run([tensor.detach() for tensor in tensors], recipe, _as_numpy))


@step.register_fake  # type: ignore[untyped-decorator]
def _shapes_of_step(tensors: list[Tensor], recipe: str) -> list[Tensor]:
    # NumPy's arrays have no values here either, so they stay tensors and join the others.
    device = max((tensor.device for tensor in tensors), key=lambda each: each.type != "cpu")
    with running(only_shapes=True):
        results = _run(tensors, recipe, lambda tensor: tensor.to(device))
    return [result.new_empty(result.shape) for result in results]


@torch.library.custom_op("xpinv::step_backward", mutates_args=())  # type: ignore[untyped-decorator]
def step_backward(
    tensors: list[Tensor],
    results: list[Tensor],
    gradients: list[Tensor],
    wanted: list[int],
    recipe: str,
) -> list[Tensor]:
    """Return the gradients of the `wanted` tensors, from those of the `results` that are floats."""
    tensors = [tensor.detach() for tensor in tensors]

    def floats(*varied: Tensor) -> list[Tensor]:
        replaced = dict(zip(wanted, varied, strict=True))
        inputs = [replaced.get(number, tensor) for number, tensor in enumerate(tensors)]
        outputs = _run(inputs, recipe, _as_numpy)
        return [output for output in outputs if output.is_floating_point()]

    with torch.enable_grad(), running(found=named(results) if results else None):
        _, pull_back = torch.func.vjp(floats, *(tensors[number] for number in wanted))
        return _fresh(pull_back(gradients))


@step_backward.register_fake  # type: ignore[untyped-decorator]
def _shapes_of_gradients(
    tensors: list[Tensor],
    results: list[Tensor],
    gradients: list[Tensor],
    wanted: list[int],
    recipe: str,
) -> list[Tensor]:
    return [tensors[number].new_empty(tensors[number].shape) for number in wanted]


def _save(ctx: Any, inputs: tuple[list[Tensor], str], output: list[Tensor]) -> None:
    tensors, ctx.recipe = inputs
    ctx.count = len(tensors)
    ctx.wanted = [number for number, tensor in enumerate(tensors) if tensor.requires_grad]
    ctx.is_fit = len(output) > 1
    ctx.save_for_backward(*tensors, *(output if ctx.is_fit else ()))


def _backward(ctx: Any, gradients: list[Tensor]) -> tuple[list[Tensor | None], None]:
    tensors = list(ctx.saved_tensors[: ctx.count])
    results = list(ctx.saved_tensors[ctx.count :])
    if ctx.is_fit:
        pairs = zip(results, gradients, strict=True)
        gradients = [gradient for result, gradient in pairs if result.is_floating_point()]
    found = step_backward(tensors, results, gradients, ctx.wanted, ctx.recipe)
    by_number = dict(zip(ctx.wanted, found, strict=True))
    return [by_number.get(number) for number in range(ctx.count)], None


def _mapped(
    info: Any, axes: tuple[list[int | None], None], tensors: list[Tensor], recipe: str
) -> tuple[list[Tensor], list[int]]:
    """Serve `torch.vmap` inside a compiled function, by one step for each entry."""
    results = []
    for entry in range(info.batch_size):
        pairs = zip(tensors, axes[0], strict=True)
        own = [tensor if axis is None else tensor.select(axis, entry) for tensor, axis in pairs]
        results.append(step(own, recipe))
    stacked = [torch.stack(parts) for parts in zip(*results, strict=True)]
    return stacked, [0] * len(stacked)


step.register_autograd(_backward, setup_context=_save)
step.register_vmap(_mapped)
