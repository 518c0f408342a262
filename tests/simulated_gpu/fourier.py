"""Stand-ins for the real transforms of `cupy.fft`, which call cuFFT."""

from types import ModuleType
from typing import Any

import numpy as np

from .views import launch, view


def install(cupy: ModuleType) -> None:
    """Replace the transforms. Call this before array-api-compat copies their names."""
    for name in ("rfft", "irfft", "rfftn", "irfftn"):
        setattr(cupy.fft, name, _stand_in(cupy, getattr(np.fft, name)))


def _stand_in(cupy: ModuleType, transform: Any) -> Any:
    @launch
    def on_the_card(array: Any, *arguments: Any, **keywords: Any) -> Any:
        if array.device != cupy.cuda.Device():
            raise ValueError("The array is not on the current card, as cuFFT needs it to be.")
        found = transform(view(array), *arguments, **keywords)
        result = cupy.empty(found.shape, found.dtype)
        cupy.cuda.alloc(result.nbytes)  # A plan takes about this much room to work in.
        view(result)[...] = found
        return result

    return on_the_card
