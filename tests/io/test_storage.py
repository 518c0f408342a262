import io
import json
import os
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._arrays import memory
from xpinv._result import evaluation

from ..backends import MEMBERS

FORMAT_1 = Path(__file__).parents[1] / "data" / "format_1.npz"
TIMES = np.datetime64("2024-01-01", "ms") + np.cumsum(np.arange(40) % 5 + 1).astype("m8[ms]")
FITS = {
    "one": lambda s: xpinv.fit_values(s[0, 0, :], [1, 5, 30]),
    "unconstrained": lambda s: xpinv.omp(s, 5, operator="biharmonic", boundary="periodic"),
    "channels and times": lambda s: xpinv.fit_values(s, [1, 5, 30], x=TIMES[::-1], channel_axis=0),
    "period": lambda s: xpinv.fit_values(
        s, [1, 2], axis=1, x=[0.5, 1, 4], boundary="periodic", period=9
    ),
    "empty": lambda s: xpinv.omp(s[:0, ...], 5),
}


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("make", FITS.values(), ids=FITS)
def test_round_trip_from_any_back_end(xp, rng, make, dtype):
    fit = xp.host(make(xp.asarray(rng.normal(size=(2, 3, 40)).astype(dtype))))
    fit.approx.save("fit.npz")
    loaded = xpinv.load(Path("fit.npz"))
    for name in MEMBERS:
        assert_allclose(
            getattr(loaded, name), getattr(fit, name), rtol=1e-6, atol=1e-12, strict=True
        )
    assert_array_equal(loaded.values, fit.values)
    assert_allclose(loaded.reconstruct(), fit.u, atol=1e-6, strict=True)
    assert_array_equal(loaded.positions, xpinv.to_numpy(fit.approx.positions), strict=True)


def test_format_1_still_opens():
    fit = xpinv.load(FORMAT_1)
    index = pd.Timestamp("2024-03-31", tz="Europe/Berlin") + pd.to_timedelta(
        [0, 1, 2, 4, 5, 8], "h"
    )
    expected = pd.DataFrame(
        {"up": [0.0, 1, 2, 4, 4, 4], "down": [9.0, 7, 5, 1, 1, 1]}, index.rename("time")
    )
    pd.testing.assert_frame_equal(fit.reconstruct(), expected, check_index_type=False)
    assert str(fit.reconstruct().index.tz) == "Europe/Berlin"
    assert (fit.knots.tolist(), fit.n_knots, fit.values.shape) == ([0, 3, 3], 2, (2, 3))


def test_format_2_still_opens():
    coords = {"site": ["north", "south"], "depth": ("depth", [0, 1, 2, 4.5], {"units": "m"})}
    numbers = [[0, 1, 2, 4.5], [9, 7, 5, 0]]
    expected = xr.DataArray(numbers, coords, ("site", "depth"), "heat", {"units": "K"})
    fit = xpinv.load(FORMAT_1.with_name("format_2.npz"))
    xr.testing.assert_identical(fit.reconstruct().round(9), expected)
    assert fit.positions.tolist() == [[0, 4.5], [0, 4.5]]


def test_format_4_still_opens():
    fit = xpinv.load(FORMAT_1.with_name("format_4.npz"))
    expected = pd.Series([1.0, 3, 5, 4, 3], [0, 2, 4, 5, 6], name="y")
    pd.testing.assert_series_equal(fit.reconstruct(), expected)
    assert_allclose(fit([-2, 9]), [-1, 0], atol=1e-12)  # Its ends are free.


def test_positions_are_stored_once(rng):
    times = pd.DatetimeIndex(
        np.datetime64("2024-01-01", "ms") + rng.integers(1, 9999, 999).cumsum().astype("m8[ms]")
    )
    series = pd.Series(rng.normal(size=999), times)
    for signals, x in [(series, None), (series.reset_index(), "index"), (series.to_xarray(), None)]:
        fit = xpinv.fit_values(signals, [0, 998], x=x)
        fit.save("fit.npz")
        with np.load("fit.npz") as file:
            assert [name for name in file if file[name].size == 999] == ["x"]
        assert xpinv.load("fit.npz").reconstruct().equals(fit.reconstruct())


def test_open_files():
    fit = xpinv.fit_values([0, 1, 2, 1], [0, 2, 3], boundary="free")
    file = io.BytesIO(b"before")
    file.seek(6)
    fit.save(file)
    file.seek(6)
    assert_array_equal(xpinv.load(file)([-1, 5]), fit([-1, 5]))
    for call in (fit.save, xpinv.load):
        with pytest.raises(TypeError, match=r"opened with '[rw]b'"):
            call(io.StringIO())


def test_format_2_is_written_only_where_it_is_needed():
    for signal, version in [(pd.Series([0, 1]), 1), (xr.DataArray([0, 1]), 2)]:
        xpinv.fit_values(signal, [0, 1]).save("fit.npz")
        with np.load("fit.npz") as file:
            assert file["xpinv_format"] == version


@pytest.mark.parametrize(
    "changes",
    [{"dims": ["site"]}, {"dims": ["depth", "site"]}, {"x": "time"}, {"kind": "excel"}],
)
def test_labels_that_do_not_fit_their_arrays(changes):
    with np.load(FORMAT_1.with_name("format_2.npz")) as file:
        header = json.loads(file["header"].item())
        header["labels"] |= changes
        np.savez("bad.npz", **dict(file) | {"header": json.dumps(header)})
    with pytest.raises(ValueError, match="not a whole xpinv fit"):
        xpinv.load("bad.npz")


def test_plain_numpy_reads_it_as_documented(rng):
    fit = xpinv.fit_values(rng.normal(size=40), [1, 5, 30], x=TIMES)
    fit.save("fit")
    with np.load("fit", allow_pickle=False) as file:
        header = json.loads(file["header"].item())
        x = file["x"].cumsum()
        assert_array_equal(x.astype(header["x"]["dtype"]), TIMES)
        assert_allclose(np.interp(x, x[file["knots"]], file["values"]), fit.reconstruct())


def test_1762_knots_take_under_30_000_bytes(rng):
    fit = xpinv.approximate(rng.normal(size=108_000).cumsum(), 1762, effort="fast")
    fit.save("fit.npz")
    assert os.path.getsize("fit.npz") < 30_000
    assert_array_equal(xpinv.load("fit.npz").reconstruct(), fit.reconstruct())


def test_a_failed_write_leaves_the_old_file_whole(monkeypatch):
    xpinv.omp([1, 2, 4], 1).save("fit.npz")
    before = Path("fit.npz").read_bytes()

    def fill_the_disk(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez_compressed", fill_the_disk)
    with pytest.raises(OSError, match=r"No space left.*fit\.npz"):
        xpinv.omp([1, 2, 4, 8], 2).save("fit.npz")
    assert Path("fit.npz").read_bytes() == before
    assert os.listdir() == ["fit.npz"]


def altered(header=(), **changes):
    with np.load(FORMAT_1) as file:
        arrays = dict(file)
    arrays["header"] = json.dumps(json.loads(arrays["header"].item()) | dict(header))
    np.savez("bad.npz", **{k: v for k, v in (arrays | changes).items() if v is not None})
    return "bad.npz"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"xpinv_format": 6}, "format 6, newer.*Upgrade"),
        ({"xpinv_format": None}, "something else wrote it"),
        ({"values": None}, "'values' is missing"),
        ({"values": np.zeros((2, 4))}, "shape of values"),
        ({"values": np.array([print], object)}, "pickled objects"),
        ({"knots": [0, 6, 6]}, "range of knots"),
        ({"knots": [3, 0, 0]}, "order of knots"),
        ({"n_knots": 4}, "n_knots"),
        ({"x": np.zeros(6, np.int64)}, "x repeats"),
        ({"header": {"n": 7}}, "x has shape"),
        ({"header": {"n": 10**15}}, "past the limit"),
        ({"header": {"operator": "matrix"}}, "its operator"),
        ({"header": {"axes": "ss"}}, "its axes"),
    ],
)
def test_foreign_inconsistent_and_newer_files(changes, message):
    with pytest.raises(ValueError, match=f"'bad.npz'.*{message}"):
        xpinv.load(altered(**changes))


@pytest.mark.parametrize(
    ("length", "message"), [(10**12, "raise max_bytes"), (10**8, "size that it declares")]
)
def test_declared_sizes_are_checked_before_allocation(length, message):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (length,)}
    )
    with zipfile.ZipFile("huge.npz", "w") as archive:
        archive.writestr("values.npy", header.getvalue())
    tracemalloc.start()
    with pytest.raises(ValueError, match=message):
        xpinv.load("huge.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


def test_damage_gives_a_clear_error_or_the_same_fit(rng):
    whole, expected = FORMAT_1.read_bytes(), xpinv.load(FORMAT_1).reconstruct()
    damaged = [whole[:length] for length in range(0, len(whole), 37)]
    for at in rng.integers(len(whole), size=400):
        damaged.append(whole[:at] + bytes([whole[at] ^ rng.integers(1, 256)]) + whole[at + 1 :])
    messages = []
    for content in damaged:
        Path("bad.npz").write_bytes(content)
        try:
            pd.testing.assert_frame_equal(xpinv.load("bad.npz").reconstruct(), expected)
        except ValueError as error:
            messages.append(str(error))
    assert len(messages) > 300
    assert all(message.startswith("'bad.npz' is not a whole xpinv fit") for message in messages)


def declaring(n):
    """Return a small file that stands for a ramp of n samples."""
    xpinv.fit_values([0, 1], [0, 1]).save("fit.npz")
    with np.load("fit.npz") as file:
        arrays = dict(file)
    header = json.dumps(json.loads(arrays["header"].item()) | {"n": n})
    np.savez("long.npz", **arrays | {"header": header, "knots": np.array([0, n - 1])})
    return xpinv.load("long.npz")


def test_a_reconstruction_that_cannot_fit_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(memory, "usable_memory", lambda: 16 * 10**9)
    fit = declaring(2**32)
    for member in (fit.reconstruct, fit.plot):
        with pytest.raises(MemoryError, match=r"4,294,967,296 .* GB.*all (it|the fit) at"):
            member()
    assert_allclose(fit([0, 2**31]), [0, 0.5], atol=1e-9)


def test_a_long_reconstruction_takes_little_more_than_its_result():
    fit = declaring(2**25)
    tracemalloc.start()
    samples, mean = fit.reconstruct(), fit.mean
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * samples.nbytes
    assert_allclose(samples[::1021], np.arange(0, 2**25, 1021) / (2**25 - 1), atol=1e-15)
    assert mean == pytest.approx(0.5)


@pytest.mark.parametrize("make", FITS.values(), ids=FITS)
def test_evaluating_in_stretches_changes_nothing(xp, rng, monkeypatch, make):
    signals = xp.asarray(rng.normal(size=(2, 3, 40)))
    whole = xp.host(make(signals))
    monkeypatch.setattr(evaluation, "_STRETCH", 14)
    pieces = xp.host(whole.approx)
    assert_array_equal(pieces.u, whole.u)
    assert_allclose(pieces.mean, whole.mean, atol=1e-13)
