"""The compressed format: its page, its fixture, and blobs that cannot be trusted."""

import io
import json
import tracemalloc
import zlib
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._io.compressed import layouts, sequences

from ... import reference_decoder
from ...reference_decoder import blob_of, content_of, decode

VERSION_1 = (Path(__file__).parents[2] / "data" / "compressed_1.xpz").read_bytes()


def table_of_the_fixture():
    """One column for each way to keep a signal, with a gap, over uneven times."""
    i = np.arange(400)
    seconds = pd.to_timedelta(60 * i + i * i % 7, "s")
    start = pd.Timestamp("2024-03-31", tz=ZoneInfo("Europe/Berlin"))
    times = (start + seconds).as_unit("s").rename("time")
    columns = {"slow": abs(i - 150) / 8, "noisy": i**3 % 101 / 4, "exact": i**2 % 37 / 7}
    table = pd.DataFrame(columns, times)
    table.iloc[20:30, 0] = table.iloc[5, 1] = np.nan
    return table, np.array([0.5, 0.3, 0])


def test_version_1_still_opens():
    table, bounds = table_of_the_fixture()
    back = xpinv.decompress(VERSION_1)
    pd.testing.assert_frame_equal(back.isna(), table.isna())
    assert ((back - table).abs().max() <= bounds).all()
    assert xpinv.load(io.BytesIO(VERSION_1)).n_knots.tolist() == [3, 399, 400]


def test_the_page_is_enough_to_decode_the_fixture():
    table, _ = table_of_the_fixture()
    header, arrays, signals = decode(VERSION_1)
    assert header["labels"]["axes"][1]["values"] == list(table.columns)
    assert arrays["x"] == table.index.asi8.tolist()
    assert_allclose(np.transpose(signals), xpinv.decompress(VERSION_1), rtol=0, atol=1e-13)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("bound", [0, 1e-3, 0.4, 3])
@pytest.mark.parametrize("x", [None, "even", "uneven"])
def test_the_page_is_enough_to_keep_the_bound(rng, dtype, bound, x):
    signals = (rng.normal(size=(3, 300)).cumsum(1) + 50).astype(dtype)
    signals[1] = signals[1].round(1)
    signals[2, rng.random(300) < 0.2] = np.nan
    x = {"even": np.arange(300)[::-1] / 10, "uneven": rng.random(300)}.get(x)
    blob = xpinv.compress(signals, bound, x=x, effort="fast")
    decoded = np.array(decode(blob)[2])
    assert_allclose(decoded, signals, rtol=0, atol=bound)
    assert_allclose(decoded, xpinv.decompress(blob), rtol=2 * np.finfo(dtype).eps)


@pytest.mark.parametrize("bound", [0, 0.5, 9])
def test_the_page_is_enough_for_signals_that_start_alike(rng, bound):
    counters = 1000.0 + rng.poisson(30, (200, 12)).cumsum(1)
    counters[rng.random(counters.shape) < 0.05] = counters[7] = np.nan
    blob = xpinv.compress(counters, bound, effort="fast")
    assert_allclose(decode(blob)[2], counters, rtol=0, atol=bound)
    assert_allclose(xpinv.decompress(blob), counters, rtol=0, atol=bound)


@pytest.mark.parametrize("layout", layouts.ALL)
@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_every_form_of_a_list(rng, layout, order):
    extremes = np.array([-(2**63), 2**63 - 1, 0, -1, 2**63 - 1, -(2**63)])
    lists = [rng.integers(-(2**b), 2**b, 50) * 3 + 7 for b in (0, 5, 8, 29, 31, 33, 61)]
    for numbers in [*lists, extremes, np.array([0, -(2**63), 0, 0]), np.full(9, -4)]:
        size = numbers.size
        for runs in (None, [0, 1, 2, 0, size - 3, 0], [1] * size):
            lengths = runs and np.array(runs)
            content = b"".join(sequences._written(numbers, lengths, order, layout))
            reader = sequences.Reader(memoryview(content))
            assert_array_equal(reader.integers(size, lengths), numbers)
            assert reference_decoder.integers(io.BytesIO(content), size, runs) == numbers.tolist()


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
def test_floats_keep_their_bits(rng, dtype):
    odd = [0.0, -0.0, np.inf, np.nan, 5e-324, 1.5]
    for numbers in (rng.normal(size=40), rng.normal(size=40).round(2), odd, [-0.0], [0.25]):
        numbers = np.array(numbers, dtype)
        with np.errstate(all="ignore"):
            content = b"".join(sequences.packed(numbers, 3))
        back = sequences.Reader(memoryview(content)).numbers(numbers.size, numbers.dtype)
        assert back.tobytes() == numbers.tobytes()


def with_header(**changes):
    header, _, body = content_of(xpinv.compress(np.ones(9), 0.1)).partition(b"\n")
    return blob_of(json.dumps(json.loads(header) | changes).encode() + b"\n" + body)


def sealed(frame):
    return b"XPZ\1" + frame + zlib.crc32(b"XPZ\1" + frame).to_bytes(4, "little")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"", "something else wrote it"),
        (lambda: b"PK\3\4" + bytes(99), "a saved fit, which load"),
        (lambda: VERSION_1[:-1], "damaged or cut short"),
        (lambda: VERSION_1 + b"\0", "damaged or cut short"),
        (lambda: blob_of(content_of(VERSION_1), version=2), "format 2, newer.*Upgrade"),
        (lambda: blob_of(content_of(VERSION_1)[:-1]), "ends early"),
        (lambda: blob_of(content_of(VERSION_1) + b"\0"), "goes on after"),
        (lambda: with_header(shape=[10**12]), "8,000,000,000,032 bytes.*raise max_bytes"),
        (lambda: with_header(shape=[10**12, 0], axis=0), "raise max_bytes"),
        (lambda: with_header(arrays=[["x", "int64", 10**12]]), "raise max_bytes"),
        (lambda: with_header(arrays=[["x", "object", 9]]), "type of its labels"),
        (lambda: with_header(shape=[-9]), "at least 0"),
        (lambda: with_header(dtype="complex64"), "its dtype"),
        # A frame that declares a terabyte, and then ends.
        (lambda: sealed(b"\x28\xb5\x2f\xfd\xe0" + (2**40).to_bytes(8, "little")), "it declares"),
    ],
)
def test_refusals_are_clear_and_take_no_memory(make, message):
    assert peak_memory_of_refusing(make(), message) < 2e6


def test_a_header_that_nests_without_end():
    blob = blob_of(b"[" * 10**5 + b"\n")
    # Python 3.15 follows the brackets for 3 MB before it gives up.
    assert peak_memory_of_refusing(blob, "recursion|Stack overflow|Expecting value") < 5e6


def peak_memory_of_refusing(blob, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"^blob .*({message})"):
            xpinv.decompress(blob)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_the_limit_is_on_what_a_blob_stands_for():
    blob = with_header(shape=[10**5])
    for read in (xpinv.decompress, lambda b, **limit: xpinv.load(io.BytesIO(b), **limit)):
        with pytest.raises(ValueError, match="more than the limit of 700,000"):
            read(blob, max_bytes=700_000)
    with pytest.raises(ValueError, match="declares more than 1,000 bytes"):
        xpinv.decompress(blob_of(bytes(10**6)), max_bytes=1000)


def test_a_long_header_counts_towards_the_limit():
    blob = with_header(unknown=[[]] * 10**5)
    with pytest.raises(ValueError, match="more than the limit of 1,000,000"):
        xpinv.decompress(blob, max_bytes=10**6)
    assert xpinv.decompress(blob).shape == (9,)


def test_every_damaged_byte_is_noticed():
    for place in range(len(VERSION_1)):
        damaged = bytearray(VERSION_1)
        damaged[place] ^= 1 << place % 8
        for blob in (damaged, VERSION_1[:place]):
            with pytest.raises(ValueError, match="not a whole xpinv archive"):
                xpinv.decompress(blob)


def mutated(content, rng):
    """Change, insert or drop a few bytes: in the body, anywhere, or in a number of the header."""
    content = bytearray(content)
    end_of_header = content.index(b"\n")
    digits = [i for i in range(end_of_header) if chr(content[i]).isdigit()]
    for _ in range(rng.integers(1, 4)):
        kind = rng.integers(5)
        place = rng.integers(end_of_header if kind < 3 else 0, len(content))
        if kind == 4:
            place = rng.choice(digits)
            content[place : place + 1] = str(rng.integers(10 ** rng.integers(1, 14))).encode()
        else:
            content[place : place + rng.integers(3)] = rng.bytes(rng.choice([0, 1, 1, 1, 9]))
    return bytes(content)


def fuzz(seed, trials, cap=1 << 20):
    """Damage that has a right checksum is decoded or refused, within a few times the cap."""
    rng = np.random.default_rng(seed)
    walks = rng.normal(size=(2, 3, 20)).cumsum(-1)
    walks[0, 1, 4:9] = np.nan
    blobs = [xpinv.compress(walks, bound, x=rng.random(20)) for bound in (0, 0.01, [5, 0, 0.1])]
    blobs += [VERSION_1, xpinv.compress(np.arange(999.0), 1), xpinv.compress(np.ones((50, 9)), 1)]
    blobs += [xpinv.compress(rng.poisson(30, (40, 4)).cumsum(1), 0.5)]
    contents = [content_of(blob) for blob in blobs]
    outcomes = []
    tracemalloc.start()
    try:
        for trial in range(trials):
            blob = blob_of(mutated(contents[trial % len(contents)], rng))
            try:
                samples = xpinv.decompress(blob, max_bytes=cap)
                fit = xpinv.load(io.BytesIO(blob), max_bytes=4 * cap)
            except ValueError as error:
                outcomes.append(str(error))
            else:
                assert np.size(samples) == fit.n_knots.size * fit.n <= cap / 8
                outcomes.append(None)
        assert tracemalloc.get_traced_memory()[1] < 16 * cap
    finally:
        tracemalloc.stop()
    return outcomes


def test_fuzzing():
    outcomes = fuzz(0, 1200)
    refusals = [message for message in outcomes if message]
    assert 0.5 < len(refusals) / len(outcomes) < 0.98
    assert all(message.endswith(("from a copy.", "raise max_bytes.")) for message in refusals)
