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
        try:
            yield f"  {package} {importlib.metadata.version(package)}"
        except importlib.metadata.PackageNotFoundError:
            yield f"  {package} is not installed"
    yield "Back ends:"
    for name in NAMES[1:]:
        reason = why_not(name)
        state = f"does not work ({reason})" if reason else device_names(name)
        yield f"  {name} {state}"
    yield f"CPU threads: {default_workers()}"
    try:
        chosen = backend().__name__.removeprefix("array_api_compat.").split(".")[0]
    except (RuntimeError, ValueError) as error:
        yield f"backend() fails: {error}"
        return
    if wish := wished_backend():
        yield f"backend() gives {chosen}, as XPINV_BACKEND={wish}"
    else:
        yield f"backend() gives {chosen}" + (", as CuPy does not work" if why_not("cupy") else "")
