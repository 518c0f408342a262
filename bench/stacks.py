"""Compile times in torch and JAX, and a Dask batch that is larger than its cluster's memory."""

import os
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import xpinv

from .harness import Row, peak_of_this_process, race, warmed

CHUNK, CHUNKS, WORKERS, WORKER_MEGABYTES = 8192, 240, 2, 500
# The setting that docs/backends.md recommends.
KEEP_FREED_MEMORY = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 64 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 31 << 20,
}
# The options with which docs/layers.md trades speed for a shorter compile.
UNOPTIMISED = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}


def torch(data):
    """Compile a layer between two linear ones, forwards and backwards, with an empty cache."""
    import torch

    signals = torch.asarray(data.windows(128, 16), dtype=torch.float32)
    known, knots = np.arange(128) % 3 == 0, np.arange(0, 128, 10)
    layers = {
        "the linear layers alone, first in the process": torch.sin,
        "apply": xpinv.pinv(xpinv.laplace(128)).apply,
        "inpaint": partial(xpinv.inpaint, known=known),
        "fit_values": lambda s: xpinv.fit_values(s, knots).reconstruct(),
        "cubic fit_values": lambda s: xpinv.fit_values(s, knots, operator="biharmonic").values,
        "approximate": lambda s: xpinv.approximate(s, 13).reconstruct(),
    }

    class Model(torch.nn.Module):
        def __init__(self, layer):
            super().__init__()
            self.layer = layer
            self.before, self.after = torch.nn.Linear(128, 128), torch.nn.Linear(1, 2)

        def forward(self, signals):
            return self.after(self.layer(self.before(signals))[..., None])

    def seconds(call):
        start = time.perf_counter()
        call()
        return time.perf_counter() - start

    def train(model):
        model(signals).sum().backward()

    with (
        tempfile.TemporaryDirectory() as cache,
        mock.patch.dict(os.environ, TORCHINDUCTOR_CACHE_DIR=cache),
    ):
        for name, layer in layers.items():
            model = Model(layer)
            torch.compiler.reset()
            compiling = seconds(partial(train, torch.compile(model, fullgraph=True)))
            yield Row(f"torch.compile of {name}, 16 × 128", compiling)
            if layer is not torch.sin:
                exporting = seconds(partial(torch.export.export, model, (signals,)))
                yield Row(f"torch.export of {name}, 16 × 128", exporting)


def jit(data):
    import jax

    jax.config.update("jax_enable_x64", True)
    signals = data.windows(256, 1024)
    array = jax.numpy.asarray(signals)
    cases = [
        ("omp", xpinv.omp, None),
        ("approximate", xpinv.approximate, None),
        ("approximate, unoptimised", xpinv.approximate, UNOPTIMISED),
    ]
    for name, search, options in cases:
        jax.clear_caches()  # No case may reuse the traces of the one before.
        start = time.perf_counter()
        jitted = jax.jit(partial(search, n_knots=13), compiler_options=options)
        compiled = jitted.lower(array).compile()
        work = f"jax.jit of {name}, 256 · 13 · 1,024"
        yield Row(f"{work}, compiling", time.perf_counter() - start)
        times, _ = race(
            partial(lambda f: jax.block_until_ready(f(array)), compiled),
            warmed(partial(search, signals, 13, workers=1)),
        )
        yield Row(f"{work}, running", times[0], "NumPy", times[1], note="JAX has all cores")


def dask(data):
    import distributed  # noqa: F401 (It has to add its own settings before ours.)
    from dask import config

    # A cluster leaves its workers' variables in our environment, where the next would find them.
    with config.set(KEEP_FREED_MEMORY), mock.patch.dict(os.environ):
        yield from on_a_cluster(data)
    with mock.patch.dict(os.environ):
        timing, _ = on_a_cluster(data)
    yield replace(timing, work=f"{timing.work}, with Dask's own setting of malloc")


def on_a_cluster(data):
    import dask.array as da
    from dask import delayed
    from distributed import Client, LocalCluster

    chunk, search = data.windows(256, CHUNK), partial(xpinv.approximate, n_knots=13, effort="fast")
    warmed(partial(search, chunk))  # The workers find its kernels in the cache.
    cluster = LocalCluster(
        n_workers=WORKERS,
        threads_per_worker=1,
        memory_limit=f"{WORKER_MEGABYTES}MB",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
    with tempfile.TemporaryDirectory() as folder, cluster, Client(cluster) as client:
        files = [Path(folder, f"{i}.npy") for i in range(CHUNKS)]
        for i, file in enumerate(files):
            np.save(file, np.roll(chunk, i, axis=0))
        parts = [da.from_delayed(delayed(np.load)(file), chunk.shape, float) for file in files]
        start = time.perf_counter()
        rmse = search(da.concatenate(parts)).rmse.compute()
        seconds, peak = time.perf_counter() - start, max(client.run(peak_of_this_process).values())
    (one,), (fit,) = race(partial(search, chunk, workers=1))
    np.testing.assert_array_equal(rmse[-CHUNK:], np.roll(fit.rmse, CHUNKS - 1))

    work = f"Dask, fast, 256 · 13 · {CHUNK * CHUNKS:,} from disk"
    note = f"{WORKERS} workers of {WORKER_MEGABYTES} MB"
    yield Row(work, seconds, "one thread, scaled", one * CHUNKS, note=note)
    size = chunk.nbytes * CHUNKS / 1e6
    yield Row(f"{work}, a worker's peak memory", peak, "the input", size, unit="MB")
