"""Which library an array belongs to, and what its device can do."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any, TypeGuard

import array_api_compat as compat
import numpy as np

from .quick_numpy import quick_numpy
from .types import AnyArray, Array, Device, DType, HostArray, Namespace

_NAMESPACES: dict[type, Namespace] = {}
_NUMPY_TYPES = (np.ndarray, np.generic)
# NumPy copies a broadcast operand into a buffer unless its rows fill half of one. Ours have a few
# hundred entries, so a small buffer saves up to a tenth of a search on arrays.
_BUFFER_ENTRIES = 400


def namespace(array: Array) -> Namespace:
    """Return the Array API namespace of `array`."""
    try:
        return _NAMESPACES[type(array)]
    except KeyError:
        xp: Namespace = quick_numpy if is_numpy(array) else compat.array_namespace(array)
        return _NAMESPACES.setdefault(type(array), xp)


def standard(xp: Any) -> Namespace:
    """Return the Array API namespace for a library such as `torch`; NumPy for None."""
    if xp is None:
        return quick_numpy
    if xp.__name__ == "jax":
        xp = xp.numpy
    return namespace(xp.asarray(0))


def is_array(value: object) -> bool:
    """Tell arrays of any back end from lists, numbers and the rest."""
    return bool(compat.is_array_api_obj(value))


def library_name(array: Array) -> str:
    """Return the name under which users know the array's library."""
    module = namespace(array).__name__.removeprefix("array_api_compat.")
    return module.split(".")[0]


def device(array: AnyArray) -> Device:
    """Return the device of `array`, or None where JAX decides.

    It does so under `jit`, for a sharded array, and for one that is not committed to a device.
    """
    if type(array) is np.ndarray:
        return "cpu"
    on = compat.device(array)
    if on is None or not compat.is_jax_array(array):
        return on
    is_sharded = hasattr(on, "device_set")
    return on if array.committed and not is_sharded else None


def is_numpy(array: object) -> TypeGuard[HostArray]:
    """Whether `array` is NumPy's: its values are free to read, and its work gains from threads."""
    return isinstance(array, _NUMPY_TYPES)


def has_shortcuts(array: Array) -> TypeGuard[HostArray]:
    """Whether to take a faster way to the same result, with what only NumPy has.

    Each such branch is a line that a GPU does not run, so it has to earn its place:
    `python -m bench shortcuts` turns each one off and shows what that costs.
    """
    return isinstance(array, _NUMPY_TYPES)


def unwrap(array: Array) -> Array:
    """Turn NumPy's 0-d arrays into scalars, as its own reductions do."""
    return array[()] if is_numpy(array) else array


def is_traced(array: Array) -> bool:
    """Whether the values of `array` are unknown, as under `jax.jit` or in a Dask graph."""
    jax = sys.modules.get("jax")
    if jax is not None and isinstance(array, jax.core.Tracer):
        return True
    if hasattr(array, "is_meta"):  # It is torch's. `torch.export` makes the results of all fake.
        torch = sys.modules["torch"]._C
        is_fake = torch._get_dispatch_mode(torch._TorchDispatchModeKey.FAKE) is not None
        return array.is_meta or is_fake or is_mapped(array)
    return is_dask(array)


def is_mapped(array: Array) -> bool:
    """Whether `array` stands for many, under `torch.vmap`, even inside `torch.func.grad`."""
    if not compat.is_torch_array(array):
        return False
    return any(map(sys.modules["torch"]._C._functorch.is_batchedtensor, torch_layers(array)))


def torch_layers(tensor: AnyArray) -> Iterator[AnyArray]:
    """Yield `tensor`, and what is inside the wrapper of each `torch.func` transformation."""
    functorch = sys.modules["torch"]._C._functorch
    yield tensor
    while functorch.is_functorch_wrapped_tensor(tensor):
        tensor = functorch.get_unwrapped(tensor)
        yield tensor


def is_dask(array: Array) -> bool:
    """Whether `array` is a Dask array. `_run/dask.py` hands its chunks to the other back ends."""
    return not is_numpy(array) and bool(compat.is_dask_array(array))


def chunk_like(array: AnyArray) -> Array:
    """Return an array of the back end that does the work: `array`, or an empty Dask chunk."""
    return array._meta if is_dask(array) else array


def eagerly(near: Array) -> contextlib.AbstractContextManager[None]:
    """Return a context in which work on constants gives values, even under `jax.jit`."""
    if compat.is_jax_array(near):
        return sys.modules["jax"].ensure_compile_time_eval()
    return contextlib.nullcontext()


def widest_float(xp: Any, on: Device) -> DType:
    """Return float64 if the device has it, else float32."""
    if compat.is_numpy_namespace(xp):
        return np.float64
    if compat.is_jax_namespace(xp):
        return xp.result_type(float)
    if compat.is_torch_namespace(xp):
        return xp.float32 if getattr(on, "type", on) == "mps" else xp.float64
    if compat.is_cupy_namespace(xp) or compat.is_dask_namespace(xp):
        return xp.float64
    return xp.__array_namespace_info__().dtypes(device=on).get("float64", xp.float32)


def result_float(array: Array) -> DType:
    """Return the dtype in which results for `array` come back."""
    array = chunk_like(array)
    xp = namespace(array)
    dtype = array.dtype.newbyteorder("=") if is_numpy(array) else array.dtype
    if _is_autocast(array):
        return dtype
    return xp.float32 if dtype == xp.float32 else widest_float(xp, device(array))


def _is_autocast(array: AnyArray) -> bool:
    """Whether `array` is a half float under torch's autocast. The next layer then expects one."""
    if not compat.is_torch_array(array) or array.is_meta:
        return False
    torch = sys.modules["torch"]
    is_half = array.dtype in (torch.float16, torch.bfloat16)
    return is_half and bool(torch.is_autocast_enabled(array.device.type))


def widen(array: Array) -> Array:
    """Return `array` in the dtype that we work in."""
    if is_numpy(array):  # Row-major, so that sums round alike whatever the layout of the input.
        widened: HostArray = np.asarray(array, dtype=np.float64, order="C")
        return widened
    xp = namespace(array)
    return xp.astype(array, widest_float(xp, device(array)), copy=False)


@contextlib.contextmanager
def working_on(xp: Namespace, on: Device) -> Iterator[None]:
    """Set this thread up for our arithmetic, and restore it afterwards."""
    # CuPy ignores `device=` and uses the current GPU.
    current: Any = on if compat.is_cupy_namespace(xp) and on is not None else None
    # Autocast leaves float64 alone, but on Apple's GPUs it would halve our matrix products.
    if compat.is_torch_namespace(xp) and getattr(on, "type", None) == "mps":
        current = sys.modules["torch"].autocast("mps", enabled=False)
    # We also compute the unused slots, which may hold 0/0, and then discard them. Only NumPy
    # would warn of that.
    with np.errstate(all="ignore"), current or contextlib.nullcontext():
        np.setbufsize(_BUFFER_ENTRIES)  # Leaving `errstate` restores this too.
        yield


def working_beside(array: Array) -> contextlib.AbstractContextManager[None]:
    """Return `working_on` for the device of `array`, or of its chunks."""
    near = chunk_like(array)
    return working_on(namespace(near), device(near))


def working_on_the_host() -> contextlib.AbstractContextManager[None]:
    """Return `working_on` for NumPy."""
    return working_on(quick_numpy, None)
