"""What automatic differentiation in torch and JAX sees of our work."""

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeAlias

import array_api_compat as compat

from .namespaces import is_mapped, namespace, torch_layers, widen
from .types import AnyArray, Array

# A symmetric linear map along the last axis of its first argument. The second is None, or a mask
# that broadcasts against the first.
SymmetricMap: TypeAlias = Callable[[Array, Array | None], Array]


def is_differentiated(array: AnyArray) -> bool:
    """Whether someone may ask for a gradient with respect to `array`. It need not be an array.

    JAX can differentiate a function after it has been traced, so any of its tracers counts.
    """
    if compat.is_torch_array(array):
        torch = sys.modules["torch"]
        if any(each.requires_grad for each in torch_layers(array)) and torch.is_grad_enabled():
            return True  # Reverse mode.
        if is_mapped(array):  # It would not tell of forward mode, but of a transformation around.
            functorch = torch._C._functorch
            return any(map(functorch.is_gradtrackingtensor, torch_layers(array)))
        return torch.autograd.forward_ad.unpack_dual(array).tangent is not None
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(array, jax.core.Tracer)


def is_learned(array: AnyArray) -> bool:
    """Whether `array` is differentiated, or is a parameter that is just now under `no_grad`."""
    return is_differentiated(array) or bool(getattr(array, "requires_grad", False))


def without_gradient(array: AnyArray) -> Array:
    """Hide `array` from automatic differentiation."""
    if compat.is_torch_array(array):
        return array.detach()
    if is_differentiated(array):
        return sys.modules["jax"].lax.stop_gradient(array)
    return array


def with_gradient_of(source: Array, array: Array) -> Array:
    """Return the values of `array`, to the last bit, with the gradient of `source`.

    source - without_gradient(source) is exactly 0, and yet it has the gradient of `source`.
    """
    xp = namespace(source)
    source = xp.where(xp.isfinite(source), source, 0.0)  # Else that difference would be NaN.
    if compat.is_jax_array(source):  # It would compile `source` even if no gradient is asked for.
        return _jax_with_gradient_of()(source, without_gradient(array))
    return without_gradient(array) + (source - without_gradient(source))


@functools.cache
def _jax_with_gradient_of() -> Any:
    @sys.modules["jax"].custom_jvp  # type: ignore[untyped-decorator]
    def values(source: Array, array: Array) -> Array:
        return array

    values.defjvp(lambda arrays, tangents: (values(*arrays), tangents[0]))
    return values


def unless_differentiated(array: Array, mask: Array) -> Array:
    """Return `mask`, or all false if a gradient with respect to the traced `array` is taken."""
    if compat.is_jax_array(array):  # That shows only later, if `jax.grad` comes after `jax.jit`.
        return _jax_unless_differentiated()(widen(array), widen(mask)) > 0
    return mask & (not is_learned(array))


@functools.cache
def _jax_unless_differentiated() -> Any:
    @sys.modules["jax"].custom_jvp  # type: ignore[untyped-decorator]
    def kept(array: Array, factor: Array) -> Array:
        return factor

    kept.defjvp(lambda arrays, _: (0 * arrays[1], 0 * arrays[1]))
    return kept


def symmetric_map(function: SymmetricMap, vectors: Array, mask: Array | None) -> Array:
    """Return `function(vectors, mask)`. Its gradient is the same map, and no step is recorded."""
    if not (is_differentiated(vectors) or is_mapped(vectors)):
        return function(vectors, mask)
    if compat.is_torch_array(vectors):
        return _torch_function().apply(vectors, mask, function)
    # JAX asks for the map that this one inverts, but needs it only for its parameters' gradients.
    return sys.modules["jax"].lax.custom_linear_solve(
        lambda x: x, vectors, lambda _, b: function(b, mask), symmetric=True
    )


@functools.cache
def _torch_function() -> Any:
    base: Any = sys.modules["torch"].autograd.Function

    class Symmetric(base):  # type: ignore[misc]
        @staticmethod
        def forward(vectors: Array, mask: Array | None, function: SymmetricMap) -> Array:
            return function(vectors, mask)

        @staticmethod
        def setup_context(context: Any, inputs: tuple[Any, ...], output: Array) -> None:
            _, context.mask, context.function = inputs

        @staticmethod
        def backward(context: Any, gradient: Array) -> tuple[Array, None, None]:
            return Symmetric.apply(gradient, context.mask, context.function), None, None

        @staticmethod
        def jvp(context: Any, tangent: Array, *_: None) -> Array:
            return Symmetric.apply(tangent, context.mask, context.function)

        @staticmethod
        def vmap(
            _: Any, axes: tuple[Any, ...], vectors: AnyArray, mask: Any, function: SymmetricMap
        ) -> tuple[Array, int]:
            vectors = vectors[None] if axes[0] is None else vectors.movedim(axes[0], 0)
            if axes[1] is not None:
                mask = mask.movedim(axes[1], 0)
                vectors = vectors.expand(mask.shape[0], *vectors.shape[1:])
                mask = mask.expand(vectors.shape).reshape(-1, vectors.shape[-1])
                rows = vectors.reshape(mask.shape)
                return Symmetric.apply(rows, mask, function).reshape(vectors.shape), 0
            return Symmetric.apply(vectors, mask, function), 0

    return Symmetric
