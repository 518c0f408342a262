"""A call as an operator of torch takes it: a list of tensors, and a text for all the rest.

That text, the recipe, is JSON. Numbers, texts, None and lists stand as they are, and every other
value is an object with one of these keys:

    tensor    its number in the list
    numpy     likewise, for an array that was NumPy's
    learned   likewise, for an x that requires a gradient
    dict      its items
    class     the name of a dataclass of ours, beside its `fields`
    object    the key of anything else, such as a sparse matrix. That stays in this process.

`torch.compile` traces `take_apart`, so that keeps to the Python which it understands.
"""

import json
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.fx.experimental.symbolic_shapes import guard_scalar

from .._arrays.gradients import is_differentiated
from .._inputs.arrays import REAL_KINDS
from .._inputs.model import Model
from .torch_context import CLASSES

_PROCESS = uuid.uuid4().hex
_objects: dict[str, Any] = {}


def take_apart(value: Any, tensors: list[Any]) -> Any:
    """Return the recipe of `value`, and add its arrays to `tensors`."""
    if isinstance(value, torch.Tensor):
        tensors.append(value)
        return {"tensor": len(tensors) - 1}
    if isinstance(value, np.ndarray) and _holds_numbers(value):
        tensors.append(torch.from_numpy(np.array(value)))
        return {"numpy": len(tensors) - 1}
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool | int | float | torch.SymInt | torch.SymFloat):
        return guard_scalar(value)  # With dynamic shapes, torch would let a number vary too.
    if isinstance(value, list | tuple | range):
        return [take_apart(item, tensors) for item in value]
    if isinstance(value, dict):
        items = {key: take_apart(item, tensors) for key, item in value.items()}
        x = value.get("x")
        if isinstance(x, torch.Tensor) and x.requires_grad:
            items["x"] = {"learned": items["x"]["tensor"]}
        return {"dict": items}
    kind = type(value)
    if CLASSES.get(kind.__name__) is kind:
        fields = [getattr(value, name) for name in kind.__match_args__]
        return {"class": kind.__name__, "fields": take_apart(fields, tensors)}
    return {"object": _remember(value)}


def _holds_numbers(array: Any) -> bool:
    # `torch.compile` takes no other arrays, and does not let us ask.
    return torch.compiler.is_dynamo_compiling() or array.dtype.kind in REAL_KINDS


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def as_text(recipe: Any) -> str:
    """Return what `take_apart` has made as JSON."""
    return json.dumps(recipe)


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _remember(value: Any) -> str:
    if isinstance(value, Model):
        arrays = [value.space.x, *value.dense_matrices.values()]
        if any(map(is_differentiated, arrays)):
            raise TypeError(
                "This fit was made outside the compiled function, which would lose the gradient of "
                "its x or its matrix. Make the fit inside that function."
            )
    key = f"{_PROCESS}:{id(value)}"
    _objects[key] = value
    return key


def put_together(recipe: Any, tensors: list[Any], to_numpy: Callable[[Any], Any]) -> Any:
    """Undo `take_apart`."""
    if isinstance(recipe, list):
        return [put_together(item, tensors, to_numpy) for item in recipe]
    match recipe:
        case {"tensor": number}:
            return tensors[number]
        case {"numpy": number}:
            return to_numpy(tensors[number])
        case {"learned": number}:  # It has to count as uneven, as it does without compiling.
            x = tensors[number]
            return x if x.requires_grad else x.detach().requires_grad_()
        case {"dict": items}:
            return {key: put_together(item, tensors, to_numpy) for key, item in items.items()}
        case {"class": name, "fields": fields}:
            return CLASSES[name](*put_together(fields, tensors, to_numpy))
        case {"object": key}:
            if key not in _objects:
                raise RuntimeError(
                    "This graph calls xpinv with an object, such as a sparse matrix, that was not "
                    "saved with it. Export the model again in this process, or use a dense matrix."
                )
            return _objects[key]
    return recipe
