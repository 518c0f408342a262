"""What is installed, and what works."""

import importlib.metadata
import platform
from collections.abc import Iterator

from .. import __version__, backend
from .._arrays.backends import NAMES, device_names, why_not, wished_backend
from .._compile import cache, cpu
from .._compile.kernels import setting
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
    yield f"Compiler: {_compiler()}"
    yield f"Kernel cache: {_kernel_cache()}"
    yield _default_backend()


def _compiler() -> str:
    """Say whether searches on NumPy arrays are compiled, and if not, why."""
    try:
        is_forced = setting()
    except ValueError as error:
        return str(error)
    if is_forced is False:
        return "off, as XPINV_COMPILE=0"
    if not cpu.is_installed():
        return (
            "none for NumPy, as llvmlite is not installed. Searches give the same results several "
            'times faster with `pip install ".[fast]"`, or `pip install llvmlite`.'
        )
    try:
        cpu.linker()
    except Exception as error:  # A loader raises all kinds.
        return f"none for NumPy, as llvmlite does not work ({error})"
    when = "always, as XPINV_COMPILE=1" if is_forced else "once the work repays it"
    return f"llvmlite {_version('llvmlite')}, used {when}"


def _kernel_cache() -> str:
    try:
        cache.prepare()
    except OSError as error:
        return (
            f"nothing is saved in {cache.folder()} ({error.strerror or error}). "
            "Set XPINV_CACHE_DIR to a folder of your own."
        )
    return str(cache.folder())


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
