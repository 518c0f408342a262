"""A decoder in plain Python that follows docs/compressed-format.md, and imports no xpinv."""

import io
import itertools
import json
import math
import struct
import zlib
from pathlib import Path

import zstandard

PAGE = (Path(__file__).parents[1] / "docs" / "compressed-format.md").read_text(encoding="utf-8")
DICTIONARY = zstandard.ZstdCompressionDict(
    PAGE.split("```text\n")[1].split("```")[0].replace("\n", "").encode(),
    dict_type=zstandard.DICT_TYPE_RAWCONTENT,
)
FLOATS = {
    "float16": "eh",
    "float32": "fi",
    "float64": "dq",
}  # Their codes, and those of their bits.


def content_of(blob):
    assert blob[:4] == b"XPZ\1"
    assert zlib.crc32(blob[:-4]) == int.from_bytes(blob[-4:], "little")
    return zstandard.ZstdDecompressor(dict_data=DICTIONARY).decompress(blob[4:-4])


def blob_of(content, version=1):
    """Seal any content, with a checksum that is right."""
    start = b"XPZ" + bytes([version])
    start += zstandard.ZstdCompressor(dict_data=DICTIONARY).compress(content)
    return start + zlib.crc32(start).to_bytes(4, "little")


def decode(blob):
    """Return the header, the arrays by name, and a list of samples for each signal."""
    body = io.BytesIO(content_of(blob))
    header = json.loads(body.readline())
    n = header["shape"][header["axis"]]
    n_signals = math.prod(header["shape"]) // n
    arrays = {name: numbers(body, size, dtype) for name, dtype, size in header.get("arrays", [])}
    gaps = [0] * (n_signals * n)
    if header["gaps"]:
        stored = body.read((len(gaps) + 7) // 8)
        gaps = [stored[i // 8] >> (7 - i % 8) & 1 for i in range(len(gaps))]
    observed = [[i for i in range(n) if not gaps[row * n + i]] for row in range(n_signals)]

    ways = integers(body, n_signals)
    steps = numbers(body, n_signals, "float64")
    origins = numbers(body, n_signals, "float64")
    counts = integers(body, ways.count(0))
    knots = iter(integers(body, sum(counts), counts))
    knot_levels = iter(integers(body, sum(counts), counts))
    sizes = [[len(o) for o, w in zip(observed, ways, strict=True) if w == way] for way in (1, 2)]
    sample_levels = iter(integers(body, sum(sizes[0]), sizes[0]))
    samples = iter(numbers(body, sum(sizes[1]), header["dtype"], sizes[1]))
    assert body.read() == b""

    x = arrays[header["x"]["array"]] if "x" in header else range(n)
    order = sorted(range(n), key=x.__getitem__)
    t = range(n) if header.get("x", {"even": True})["even"] else [x[i] - x[order[0]] for i in order]
    signals = []
    for way, step, origin, places in zip(ways, steps, origins, observed, strict=True):
        if way == 0:
            count = counts.pop(0)
            points = [(t[next(knots) % n], origin + step * next(knot_levels)) for _ in range(count)]
            values = [on_the_line(points, t[i]) for i in places]
        elif way == 1:
            values = [origin + step * next(sample_levels) for _ in places]
        else:
            values = [next(samples) for _ in places]
        signals.append([math.nan] * n)
        for place, value in zip(places, values, strict=True):
            signals[-1][order[place]] = rounded(value, header["dtype"])
    return header, arrays, signals


def on_the_line(points, t):
    for (t0, v0), (t1, v1) in itertools.pairwise(points):
        if t0 <= t < t1:
            return v0 + (t - t0) * (v1 - v0) / (t1 - t0)
    return points[0][1] if t < points[0][0] else points[-1][1]


def rounded(value, dtype):
    return struct.unpack(FLOATS[dtype][0], struct.pack(FLOATS[dtype][0], value))[0]


def numbers(body, length, dtype, runs=None):
    if dtype not in FLOATS or length == 0:
        return integers(body, length, runs)
    (decimals,) = body.read(1)
    found = integers(body, length, runs)
    if decimals != 255:
        return [rounded(float(each) / 10**decimals, dtype) for each in found]
    as_float, as_bits = FLOATS[dtype]
    return [struct.unpack(as_float, struct.pack(as_bits, i))[0] for i in found]


def integers(body, length, runs=None):
    if length <= 1:
        return [varint(body) for _ in range(length)]
    (form,) = body.read(1)
    layout, order, width = form // 64, form // 16 % 4, form % 16
    base = varint(body) if order == 3 else None
    firsts = [varint(body) for _ in range(order % 3)]
    offset = varint(body)
    found = [offset] * (length - len(firsts))
    if width:
        unit = varint(body)
        stored = unsigned(body, len(found), width, layout)
        found = [offset + unit * signed(u, width, layout) for u in stored]
    for first in reversed(firsts):
        found = list(itertools.accumulate(found, initial=first))
    if order == 3:
        rest = iter(found)
        sums = [itertools.accumulate(itertools.islice(rest, run)) for run in runs or [length]]
        found = [base + each for each in itertools.chain(*sums)]
    return [(each + 2**63) % 2**64 - 2**63 for each in found]


def unsigned(body, count, width, layout):
    if layout < 2:
        stored = body.read(count * width)
        words = [
            stored[i::count] if layout == 0 else stored[i * width : (i + 1) * width]
            for i in range(count)
        ]
        return [int.from_bytes(word, "little") for word in words]
    n_digits = body.read(count)
    bits = int.from_bytes(body.read((sum(max(b - 1, 0) for b in n_digits) + 7) // 8), "little")
    found = []
    for b in n_digits:
        bits, lower = divmod(bits, 2 ** max(b - 1, 0))
        found.append(2**b // 2 + lower)
    return found


def signed(u, width, layout):
    if layout == 1:
        return u - 256**width if 2 * u >= 256**width else u
    return u if layout == 3 else unfolded(u)


def varint(body):
    u = 0
    for group in itertools.count():
        (byte,) = body.read(1)
        u += (byte & 127) << 7 * group
        if byte < 128:
            return unfolded(u)


def unfolded(u):
    return u // 2 if u % 2 == 0 else -(u + 1) // 2
