"""Choosing a back end by name, with a fallback to the CPU."""

import functools
import importlib
import os
from types import ModuleType

import numpy as np

_MODULES = {"cupy": "array_api_compat.cupy", "torch": "array_api_compat.torch", "jax": "jax.numpy"}
_INSTALL = {
    "cupy": 'pip install "cupy-cuda13x[ctk]" (or "cupy-cuda12x[ctk]", to match the NVIDIA driver)',
    "torch": "pip install torch",
    "jax": "pip install jax",
}
NAMES = ("auto", "numpy", *_MODULES)


@functools.cache
def why_not(name: str) -> str | None:
    """Return the reason why a back end cannot be used, or None if it works.

    A kernel and a solve have to run: CuPy imports, and even counts devices, when its
    compiler or cuBLAS is missing.
    """
    if name == "numpy":
        return None
    try:
        total = _test_solve(importlib.import_module(_MODULES[name]))
    except Exception as error:  # Drivers and loaders raise all kinds.
        one_line = " ".join(str(error).split())
        return f"{type(error).__name__}: {one_line}"
    if abs(total - 1.5) < 1e-3:  # The tolerance is loose: it only tells a solution from garbage.
        return None
    return f"a test solve gave {total} instead of 1.5"


def _test_solve(xp: ModuleType) -> float:
    """Return the sum of the solution of 2u = (1, 2), which should be 1.5."""
    right_side = xp.arange(2, dtype=xp.float32) + 1
    matrix = 2 * xp.eye(2, dtype=xp.float32)
    solution = xp.linalg.solve(matrix, right_side[:, None])
    return float(xp.sum(solution))


def backend(name: str = "auto") -> ModuleType:
    """Return an Array API namespace by name.

    Parameters
    ----------
    name
        ``"numpy"``, ``"cupy"``, ``"torch"``, ``"jax"`` or ``"auto"``. ``"auto"`` follows
        the environment variable ``XPINV_BACKEND`` if it is set. Otherwise it gives CuPy
        if a GPU really works, and else NumPy.

    Raises
    ------
    RuntimeError
        If a back end that was asked for by name does not work.

    Examples
    --------
    >>> xpinv.backend("numpy").arange(3)
    array([0, 1, 2])
    """
    return named_backend("name", name)


def named_backend(source: str, name: str) -> ModuleType:
    """Do what `backend` does. `source` is the argument that gave the name, for an error."""
    wish = wished_backend()
    if name == "auto" and wish:
        source = "XPINV_BACKEND"
        name = wish
    if not isinstance(name, str) or name not in NAMES:
        raise ValueError(f"{source}={name!r} is not a back end. Choose from {', '.join(NAMES)}.")
    if name == "auto":
        name = "numpy" if why_not("cupy") else "cupy"
    if reason := why_not(name):
        raise RuntimeError(
            f"{source}={name!r} does not work here ({reason}). "
            f"Install it with {_INSTALL[name]}, or choose 'numpy'."
        )
    return np if name == "numpy" else importlib.import_module(_MODULES[name])


def wished_backend() -> str | None:
    """Return the name that XPINV_BACKEND puts in the place of "auto", if it does."""
    wish = os.environ.get("XPINV_BACKEND", "").strip().lower()
    return None if wish in ("", "auto") else wish


def device_names(name: str) -> str:
    """Describe a working back end: its version and its devices."""
    library = importlib.import_module(name)
    devices = ["cpu"]
    if name == "cupy":
        devices = _cupy_gpus(library)
    elif name == "torch":
        devices += _torch_gpus(library)
    elif name == "jax":
        devices = [str(device) for device in library.devices()]
    return f"{library.__version__} on {', '.join(devices)}"


def _cupy_gpus(cupy: ModuleType) -> list[str]:
    runtime = cupy.cuda.runtime
    gpus = []
    for number in range(runtime.getDeviceCount()):
        properties = runtime.getDeviceProperties(number)
        gigabytes = properties["totalGlobalMem"] / 1e9
        gpus.append(f"{properties['name'].decode()} ({gigabytes:.0f} GB)")
    return gpus


def _torch_gpus(torch: ModuleType) -> list[str]:
    gpus = [torch.cuda.get_device_name(number) for number in range(torch.cuda.device_count())]
    if torch.backends.mps.is_available():
        gpus.append("mps")
    return gpus
