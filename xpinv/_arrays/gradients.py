"""What automatic differentiation in torch and JAX sees of our work."""

import sys

import array_api_compat as compat

from .namespaces import namespace
from .types import Array


def is_differentiated(array: Array) -> bool:
    """Whether someone may ask for a gradient with respect to `array`.

    JAX can differentiate a function after it has been traced, so any of its tracers counts.
    """
    if compat.is_torch_array(array):
        torch = sys.modules["torch"]
        backwards = array.requires_grad and torch.is_grad_enabled()
        return backwards or torch.autograd.forward_ad.unpack_dual(array).tangent is not None
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(array, jax.core.Tracer)


def without_gradient(array: Array) -> Array:
    """Hide `array` from automatic differentiation."""
    if compat.is_torch_array(array):
        return array.detach()
    return sys.modules["jax"].lax.stop_gradient(array) if is_differentiated(array) else array


def with_gradient_of(source: Array, array: Array) -> Array:
    """Return the values of `array`, to the last bit, with the gradient of `source`."""
    xp = namespace(source)
    source = xp.where(xp.isfinite(source), source, 0.0)
    return without_gradient(array) + (source - without_gradient(source))
