"""What automatic differentiation in torch and JAX sees of our work."""

import sys

import array_api_compat as compat

from .namespaces import namespace
from .types import AnyArray, Array


def is_differentiated(array: AnyArray) -> bool:
    """Whether someone may ask for a gradient with respect to `array`. It need not be an array.

    JAX can differentiate a function after it has been traced, so any of its tracers counts.
    """
    if compat.is_torch_array(array):
        torch = sys.modules["torch"]
        if array.requires_grad and torch.is_grad_enabled():  # Reverse mode.
            return True
        return torch.autograd.forward_ad.unpack_dual(array).tangent is not None
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(array, jax.core.Tracer)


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
    return without_gradient(array) + (source - without_gradient(source))
