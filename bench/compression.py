"""`compress` beside other ways to store a signal within a bound: bytes, and time."""

import io
import math
from functools import partial

import h5py
import hdf5plugin
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import zstandard

import xpinv

from .harness import NAMES, Row, markdown, race, warmed

SIGNALS = ["ecg_mitbih208.npy", "nab_machine_temp.npy", "brent_daily.npy", "well_log.npy"]
SHARES = [0.002, 0.01, 0.05]

# Each method takes a signal and a bound, and returns its size in bytes and a function that decodes.


def with_xpinv(signal, bound, effort):
    blob = xpinv.compress(signal, bound, effort=effort, workers=1)
    return len(blob), partial(xpinv.decompress, blob)


def packed(integers):
    """Return zstd's frame of the differences, in their smallest type, and a function to undo it."""
    differences = np.diff(integers, prepend=0)
    dtype = np.min_scalar_type(-abs(differences).max() - 1)
    # Byte planes help where the type is wide only for a few large differences.
    planes = differences.astype(dtype).view("u1").reshape(len(integers), -1).T
    frame = zstandard.compress(planes.tobytes(), 19)

    def unpack():
        stored = np.frombuffer(zstandard.decompress(frame), "u1").reshape(planes.shape)
        return np.ascontiguousarray(stored.T).view(dtype).ravel().cumsum()

    return frame, unpack


def by_rounding(signal, bound):
    levels = np.round(signal.astype(float) / (2 * bound)).astype(np.int64)
    frame, unpack = packed(levels - levels[0])
    return len(frame), lambda: (unpack() + levels[0]) * (2 * bound)


def with_hdf5(signal, codec):
    """Only the bytes of the one chunk count, and none of the file around it."""
    floats = signal if signal.dtype.kind == "f" else signal.astype("f4")
    file = io.BytesIO()
    with h5py.File(file, "w") as root:
        size = root.create_dataset(
            "y", data=floats, chunks=floats.shape, **codec
        ).id.get_storage_size()

    def decode():
        with h5py.File(file) as root:
            return root["y"][:]

    return size, decode


def with_parquet(signal, _):
    file = pa.BufferOutputStream()
    pq.write_table(pa.table({"y": signal}), file, compression="zstd")
    content = file.getvalue()
    return content.size, lambda: pq.read_table(pa.BufferReader(content), use_threads=False)["y"]


def swinging_door(signal, bound):
    """Keep the last sample to which a line from the one kept before passes all in between.

    The classic door lets an error reach twice its width. This one keeps the bound.
    """
    samples = signal.tolist()
    kept = [0]
    low, high = -math.inf, math.inf
    for t in range(1, len(samples)):
        if not low <= (samples[t] - samples[kept[-1]]) / (t - kept[-1]) <= high:
            kept.append(t - 1)
            low, high = -math.inf, math.inf
        rise = samples[t] - samples[kept[-1]]
        low = max(low, (rise - bound) / (t - kept[-1]))
        high = min(high, (rise + bound) / (t - kept[-1]))
    kept.append(len(samples) - 1)

    knots, unpack_knots = packed(np.array(kept))
    bits = signal[kept].view(f"i{signal.itemsize}")
    values, unpack_values = packed(bits.astype(np.int64))

    def decode():
        heights = unpack_values().astype(bits.dtype).view(signal.dtype)
        return np.interp(np.arange(len(samples)), unpack_knots(), heights)

    return len(knots) + len(values), decode


METHODS = {
    "xpinv": partial(with_xpinv, effort="normal"),
    "xpinv fast": partial(with_xpinv, effort="fast"),
    "xpinv best": partial(with_xpinv, effort="best"),
    "Rounding": by_rounding,
    "SZ3": lambda signal, bound: with_hdf5(signal, hdf5plugin.SZ3(absolute=bound)),
    "ZFP": lambda signal, bound: with_hdf5(signal, hdf5plugin.Zfp(accuracy=bound)),
    "Swinging door": swinging_door,
    "Parquet": with_parquet,
}


def signals_of(data):
    """Yield the signals in the dtypes in which they were recorded."""
    if not data.folder:
        yield "camera", data.long.astype("u1")
        return
    for file in SIGNALS:
        yield NAMES[file], np.load(data.folder / file)


def compression(data, folder):
    """Print the tables, and return the figures."""
    found = []
    for name, signal in signals_of(data):
        for share in SHARES:
            bound = share * np.ptp(signal.astype(float))
            for method, encode in METHODS.items():
                call = partial(encode, signal, bound)
                (writing,), ((size, decode),) = race(warmed(call), rounds=3, budget=1)
                (reading,), (decoded,) = race(decode, rounds=25, budget=1)
                error = abs(np.asarray(decoded, float) - signal).max()
                assert error <= bound * (1 + 1e-5), (method, name, share)
                case = f"{name}, {100 * share:g}%"
                found.append((case, method, size, writing, reading))

    cases = list(dict.fromkeys(case for case, *_ in found))

    def table(cases, cell):
        rows = [[case, *(cell(*each[2:]) for each in found if each[0] == case)] for case in cases]
        return markdown(["Signal, bound", *METHODS], rows)

    print("\nBytes:\n")
    print(table(cases, lambda size, *_: f"{size:,}"))
    print("\nMilliseconds to compress · to decompress:\n")
    print(
        table(cases[1::3], lambda _, writing, reading: f"{writing * 1e3:.0f} · {reading * 1e3:.1f}")
    )
    return found


def decompress(data):
    blob = xpinv.compress(data.long, "1%")
    fit = xpinv.load(io.BytesIO(blob))
    interpolate = partial(np.interp, np.arange(fit.n, dtype=float), 1.0 * fit.knots, fit.values)
    times, _ = race(partial(xpinv.decompress, blob), interpolate, rounds=200)
    yield Row(f"decompress, {data.name} at 1%", times[0], "numpy.interp on its knots", times[1])
