"""Moving arrays between the host and the devices, and the names that users give to devices."""

import sys
from typing import Any

import array_api_compat as compat
import numpy as np

from .namespaces import (
    device,
    is_array,
    is_dask,
    is_numpy,
    is_traced,
    library_name,
    namespace,
    standard,
    widest_float,
    working_on,
)
from .ops import indices
from .types import AnyArray, Array, Device, HostArray, Namespace

# The way out that errors offer where a device has only float32.
GET_FLOAT64 = "Use a device with float64 (in JAX, set jax_enable_x64)"


def download(array: AnyArray) -> HostArray:
    """Return a copy of an array from any back end as a NumPy array. A mask is kept."""
    if is_dask(array):
        array = array.compute()
    if compat.is_cupy_array(array):
        return array.get()
    if compat.is_torch_array(array):
        array = _from_torch(array)
    elif is_array(array) and compat.is_array_api_strict_namespace(namespace(array)):
        cpu = sys.modules["array_api_strict"].Device("CPU_DEVICE")
        array = np.from_dlpack(array.to_device(cpu))
    return np.array(array, subok=isinstance(array, np.ma.MaskedArray))


def _from_torch(tensor: AnyArray) -> HostArray:
    is_narrow_float = tensor.is_floating_point() and tensor.itemsize < 4
    if is_narrow_float and tensor.dtype != sys.modules["torch"].float16:
        tensor = tensor.float()  # NumPy has no bfloat16 or float8, and float32 holds them all.
    return tensor.numpy(force=True)


def upload(host: Array | HostArray, near: Array) -> Array:
    """Copy the NumPy array `host` to the back end and device of `near`.

    Booleans and float32 stay as they are. Other floats become the device's widest, and integers
    its usual ones, or floats if they do not fit.
    """
    if is_numpy(near):
        return host
    xp = namespace(near)
    on = device(near)
    with working_on(xp, on):
        dtype = _dtype_to_upload(np.asarray(host), near)
        return xp.asarray(np.array(host, dtype, order="C"), device=on)


def _dtype_to_upload(host: HostArray, near: Array) -> np.dtype[Any]:
    """Return NumPy's name for the dtype that `host` is to have on the device of `near`."""
    if host.dtype.kind == "b" or host.dtype.type is np.float32:
        return host.dtype.newbyteorder("=")
    xp = namespace(near)
    if host.dtype.kind in "iu":
        bits = xp.iinfo(indices(0, near).dtype).bits
        if _fits(host, bits):
            return np.dtype(f"int{bits}")
    bits = xp.finfo(widest_float(xp, device(near))).bits
    return np.dtype(f"float{bits}")


def _fits(integers: HostArray, bits: int) -> bool:
    """Whether signed integers of so many `bits` hold all of `integers`."""
    if integers.size == 0:
        return True
    limit = 1 << (bits - 1)
    return bool(-limit <= integers.min() and integers.max() < limit)


def has_float64(near: Array) -> bool:
    """Whether the device of `near` has float64."""
    xp = namespace(near)
    return bool(widest_float(xp, device(near)) != xp.float32)


def require_range(name: str, host: Array, near: Array) -> None:
    """Refuse NumPy floats that would all become 0, or one of them infinite, beside `near`."""
    if host.dtype.kind != "f" or has_float64(near):
        return
    floats = np.asarray(host)
    largest = np.max(np.abs(floats), where=np.isfinite(floats), initial=0)
    limits = np.finfo(np.float32)
    if largest > limits.max or 0 < largest < limits.smallest_normal:
        raise ValueError(
            f"{name} reaches {largest:.3g}, outside the range of float32, and this device has no "
            f"float64. {GET_FLOAT64}, or scale {name}."
        )


def move(array: Array, near: Array) -> Array:
    """Return an array of any back end on the back end and device of `near`."""
    if is_numpy(array):
        return upload(np.asarray(array), near)
    if library_name(array) != library_name(near):
        return upload(download(array), near)
    on = compat.device(near)
    if is_traced(array) or compat.device(array) == on:
        return array
    return compat.to_device(array, on)


def empty_on(library: Namespace, name: Any = None) -> Array:
    """Return an empty array on the device `name` of `library`; by default, its current device.

    Functions such as `move` and `upload` learn a back end and a device from an array, `near`.
    This makes such an array for a device that holds none of ours yet.
    """
    xp = standard(library)
    on = find_device(xp, name)
    with working_on(xp, on):
        return xp.empty(0, dtype=xp.float32, device=on)


def find_device(xp: Namespace, name: Any) -> Device:
    """Return the device that a number, a text like "cuda:1" or the library's own object names."""
    if name is None:
        return None
    try:
        if compat.is_cupy_namespace(xp):
            return _cupy_device(name)
        if compat.is_torch_namespace(xp):
            return sys.modules["torch"].empty(0, device=name).device
        if compat.is_jax_namespace(xp):
            return _jax_device(name)
        return device(xp.empty(0, device=name))
    except (AssertionError, IndexError, RuntimeError, TypeError, ValueError) as error:
        first_line = str(error).splitlines()[0]
        cause = first_line.rstrip(".")
        raise ValueError(
            f"device={name!r} is no device of {library_name(xp.empty(0))} here ({cause}). "
            "`xpinv info` lists the devices, and None means the default one."
        ) from None


def _kind_and_number(name: Any) -> tuple[str | None, int | None]:
    """Split 1, "cuda" or "cuda:1" into a kind of device and its number."""
    if not isinstance(name, str):
        return None, int(name)
    kind, _, number = name.partition(":")
    return kind, int(number) if number else None


def _cupy_device(name: Any) -> Device:
    cuda = sys.modules["cupy"].cuda
    if isinstance(name, cuda.Device):
        name = name.id
    kind, number = _kind_and_number(name)
    count = cuda.runtime.getDeviceCount()
    if kind not in (None, "cuda", "gpu") or not 0 <= (number or 0) < count:
        raise ValueError(f"it has the GPUs 0 to {count - 1}")
    return cuda.Device(number)


def _jax_device(name: Any) -> Device:
    if not isinstance(name, str | int | np.integer):  # It is one of JAX's own objects.
        return name
    kind, number = _kind_and_number(name)
    devices = sys.modules["jax"].devices(kind)
    return devices[number or 0]


def with_automatic_sharding(array: Array) -> Array:
    """Let JAX decide how work on a sharded array is spread. Any other array passes through.

    Over a mesh with explicit axes, every gather and reshape would have to name its sharding.
    """
    if not compat.is_jax_array(array):
        return array
    sharding = getattr(array, "sharding", None)
    mesh = getattr(sharding, "mesh", None)
    if sharding is None or mesh is None or not mesh.explicit_axes:
        return array
    jax = sys.modules["jax"]
    automatic = jax.sharding.Mesh(mesh.devices, mesh.axis_names)
    return jax.device_put(array, jax.sharding.NamedSharding(automatic, sharding.spec))


def first_true(mask: Array) -> tuple[int, ...]:
    """Return the index of the first true entry, for an error message."""
    flat_index = np.argmax(download(mask))
    return tuple(int(i) for i in np.unravel_index(flat_index, mask.shape))
