"""Choosing a back end by name, with a fallback to the CPU."""

import functools
import importlib
import os

import numpy as np

from .types import Namespace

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
        xp = importlib.import_module(_MODULES[name])
        right = xp.arange(2, dtype=xp.float32) + 1
        solved = xp.linalg.solve(2 * xp.eye(2, dtype=xp.float32), right[:, None])
        total = float(xp.sum(solved))
    except Exception as error:  # Drivers and loaders raise all kinds.
        return f"{type(error).__name__}: {' '.join(str(error).split())}"
    return None if abs(total - 1.5) < 1e-3 else f"a test solve gave {total} instead of 1.5"


def backend(name: str = "auto") -> Namespace:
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


def named_backend(source: str, name: str) -> Namespace:
    """Do what `backend` does. `source` is the argument that gave the name, for an error."""
    if name == "auto" and (wish := wished_backend()):
        source, name = "XPINV_BACKEND", wish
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
        runtime = library.cuda.runtime
        cards = map(runtime.getDeviceProperties, range(runtime.getDeviceCount()))
        devices = [f"{c['name'].decode()} ({c['totalGlobalMem'] / 1e9:.0f} GB)" for c in cards]
    elif name == "torch":
        devices += map(library.cuda.get_device_name, range(library.cuda.device_count()))
        devices += ["mps"] * library.backends.mps.is_available()
    elif name == "jax":
        devices = [str(each) for each in library.devices()]
    return f"{library.__version__} on {', '.join(devices)}"
