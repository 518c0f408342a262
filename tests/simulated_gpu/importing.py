"""Putting the simulation in place around `import cupy`, and not before."""

import importlib
import os
import sys
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any


class CuPyFinder:
    """Finds CuPy where Python would, and has `_Loader` load it."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name) if name == "cupy" else None
        if spec and spec.origin:
            spec.loader = _Loader(name, spec.origin)
        return spec


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        from . import bridge, building, card, fourier, kernels, linalg, sorting

        bridge.redirect("cupy_backends.cuda.api.runtime", card)
        bridge.redirect("cupy_backends.cuda.api.driver", kernels)
        # CUB is built for GPUs only. Without it, CuPy uses reductions and scans of its own.
        os.environ["CUPY_ACCELERATORS"] = ""
        stand_ins = {"cupy.cuda.thrust": sorting, **linalg.MODULES}
        sys.modules.update(stand_ins)

        super().exec_module(module)

        for name, stand_in in stand_ins.items():
            parent, _, child = name.rpartition(".")
            setattr(importlib.import_module(parent), child, stand_in)
        fourier.install(module)
        module.cuda.compiler._compile_module_with_cache = kernels.compile_module
        # CuPy will not compile unless it finds a folder with the toolkit's headers.
        pathfinder: Any = importlib.import_module("cuda.pathfinder")
        pathfinder.find_nvidia_header_directory = lambda name: str(building.NATIVE)
