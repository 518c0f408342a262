"""What is installed, and what works."""

import importlib.metadata
import platform
from collections.abc import Iterator

from .. import __version__, backend
from .._arrays.backends import NAMES, device_names, why_not, wished_backend
from .._run.blocks import default_workers

_PACKAGES = ("numpy", "scipy", "array-api-compat", "array-api-extra", "pandas", "dask")


def report() -> Iterator[str]:
    """Yield the lines of `xpinv info`."""
    yield f"xpinv {__version__}, Python {platform.python_version()}, {platform.platform()}"
    for package in _PACKAGES:
        yield f"  {package} {_version(package)}"
    yield "Back ends:"
    for name in NAMES:
        if name != "auto":
            yield f"  {name} {_state(name)}"
    yield f"CPU threads: {default_workers()}"
    yield _default_backend()


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "is not installed"


def _state(name: str) -> str:
    """Return the devices of a back end, or why it does not work."""
    reason = why_not(name)
    return f"does not work ({reason})" if reason else device_names(name)


def _default_backend() -> str:
    """Say which back end `backend()` gives, and why."""
    try:
        module = backend().__name__
    except (RuntimeError, ValueError) as error:
        return f"backend() fails: {error}"
    library = module.removeprefix("array_api_compat.").split(".")[0]
    wish = wished_backend()
    if wish:
        return f"backend() gives {library}, as XPINV_BACKEND={wish}"
    if why_not("cupy"):
        return f"backend() gives {library}, as CuPy does not work"
    return f"backend() gives {library}"
