"""What each of NumPy's own branches gains. One that gains nothing has to go."""

import contextlib
import importlib
import inspect
import pkgutil
import time
from functools import partial
from unittest import mock

import array_api_compat.numpy
import numpy as np

import xpinv
from xpinv import _arrays
from xpinv._arrays import namespaces

from .harness import markdown, on_arrays, random_walk
from .pictures import KNOWN, photograph

ROUNDS = 5
# These branches work only together, as one makes what the other reads.
TOGETHER = {"stacks.first_layers": "stacks.new_stack", "runs.Runs.spread": "runs.Runs.__init__"}


def workloads(data):
    batch = data.windows(256, 2048)
    few = batch[::8]
    gappy = np.where(np.arange(256) == 9, np.nan, few)
    search = partial(xpinv.approximate, workers=1)
    knots = search(batch, 13, effort="fast").knots
    walk = random_walk(10**6)
    photo, text = photograph((512, 512)), KNOWN["text"]((512, 512))
    smoothly = partial(xpinv.inpaint, operator="biharmonic", axis=(0, 1))
    return {
        "fast, 256 · 13 · 2,048": partial(search, batch, 13, effort="fast"),
        "256 · 13 · 1": partial(search, batch[0], 13),
        "fast, 10⁶ · 1,000 · 1": partial(search, walk, 1000, effort="fast"),
        "fit_values with gaps, 10⁶ · 1,000 · 1": partial(
            xpinv.fit_values,
            np.where(np.arange(10**6) == 9, np.nan, walk),
            np.arange(0, 10**6, 1000),
        ),
        "fast with gaps, 256 · 13 · 256": partial(search, gappy, 13, effort="fast"),
        "fast, max_error, a walk of 10⁶": partial(search, walk, max_error=20, effort="fast"),
        "omp, 256 · 13 · 2,048": partial(xpinv.omp, batch, 13, workers=1),
        "omp, 256 · 13 · 1": partial(xpinv.omp, batch[0], 13),
        "omp, 10⁵ · 13 · 1": partial(xpinv.omp, random_walk(10**5), 13),
        "fit_values, 256 · 13 · 2,048": partial(xpinv.fit_values, batch, knots),
        "segment, 10⁵ · 20 · 1": partial(xpinv.segment, walk[: 10**5], 20),
        "fast, an image of 256²": partial(search, data.camera, 3277, effort="fast", axis=(0, 1)),
        "inpaint, biharmonic, text on 512²": partial(smoothly, photo, text),
    }


def branches():
    """Return the functions that ask `has_shortcuts`, by the name of their branch."""
    found = {}
    for info in pkgutil.iter_modules(_arrays.__path__):
        module = importlib.import_module(f"{_arrays.__name__}.{info.name}")
        members = list(vars(module).values())
        methods = [m for kind in filter(inspect.isclass, members) for m in vars(kind).values()]
        for function in filter(inspect.isfunction, members + methods):
            is_own = function.__module__ == module.__name__
            if is_own and "has_shortcuts" in function.__code__.co_names:
                name = f"{info.name}.{function.__qualname__}"
                found.setdefault(TOGETHER.get(name, name), []).append(function)
    return found


@contextlib.contextmanager
def turned_off(functions):
    """Make `functions` ask a predicate that is never true, and leave all others alone."""
    with contextlib.ExitStack() as stack:
        for function in functions:
            code = function.__code__
            names = tuple("never" if name == "has_shortcuts" else name for name in code.co_names)
            function.__globals__["never"] = lambda array: False
            function.__code__ = code.replace(co_names=names)
            stack.callback(setattr, function, "__code__", code)
            stack.callback(function.__globals__.pop, "never", None)
        yield


def with_the_plain_namespace():
    return mock.patch.dict(namespaces._NAMESPACES, {np.ndarray: array_api_compat.numpy})


def seconds(call):
    start = time.perf_counter()
    on_arrays(call)
    return time.perf_counter() - start


def slowdown(call, switch):
    """Return the least time without a branch over the least with it, as they take turns."""
    on, off = [], []
    for _ in range(ROUNDS):
        on.append(seconds(call))
        with switch():
            off.append(seconds(call))
    return min(off) / min(on)


def shortcuts(data, output):
    switches = {name: partial(turned_off, functions) for name, functions in branches().items()}
    switches["quick_numpy"] = with_the_plain_namespace
    switches["none, for the noise"] = contextlib.nullcontext
    calls = workloads(data)
    report = {
        name: {work: slowdown(call, switch) for work, call in calls.items()}
        for name, switch in switches.items()
    }
    rows = []
    for name, ratios in report.items():
        work = max(ratios, key=ratios.get)
        rows.append([name, f"{ratios[work]:.2f}× as long", work])
    print(f"\n{markdown(['Branch', 'Time without it', 'Where it gains most'], rows)}")
    return report
