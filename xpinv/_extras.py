"""Optional dependencies, loaded on use."""

import importlib
from typing import Any


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require(module: str, purpose: str, extra: str, *, package: str | None = None) -> Any:
    """Import `module`, or say how to install it. `package` is its name for pip, if that differs."""
    package = package or module.split(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs {package}. Install it with `pip install {package}`, or install "
            f'xpinv[{extra}] with `pip install ".[{extra}]"` in a checkout.',
            name=package,
        ) from error
