"""The outside of a blob: the signature, the version, one zstd frame, and a checksum of those."""

import itertools
import zlib
from collections.abc import Sequence
from typing import Any

from ..files import NewerFormatError, TooLargeError

SIGNATURE = b"XPZ"
VERSION = 1
_CHECKSUM_BYTES = 4

# zstd starts from this text, so that the usual header takes a few bytes. It is part of version 1,
# and must never change.
DICTIONARY = (
    b'"kind":"xarray","dims":["time"],"coords":[{"name":"attrs":{"dict":[]},"index":'
    b'"kind":"table","library":"polars","pyarrow","columns":["record_batch":false,"place":0,'
    b'{"array":"x","dtype":"float64","even":false,"period":null,"timezone":null},'
    b'"arrays":[["x","float64",'
    b'"x":{"array":"x","dtype":"int64","even":true,"period":null,"timezone":null},'
    b'"labels":{"name":null,"axes":[{"name":null,"range":[0,1]},{"name":null,"values":["'
    b'"x":{"array":"x","dtype":"datetime64[us]","even":false,"period":null,"timezone":"UTC"},'
    b'"x":{"array":"x","dtype":"datetime64[ns]","even":true,"period":null,"timezone":null},'
    b'"labels":{"name":null,"axes":[{"name":null,"timezone":null,"frequency":null,'
    b'"array":"x","dtype":"datetime64[ns]"}]},"arrays":[["x","int64",'
    b'{"dtype":"float32","axis":1,"gaps":true,{"dtype":"float64","axis":0,"gaps":false,"shape":['
)

# A part of this length gets a block, and so a code, of its own. It was chosen by trial.
_LEAST_BLOCK_BYTES = 64
# A short content is also tried without the dictionary, for which zstd narrows its search, and in
# one piece, as zstd learns its costs from the first block. All these frames are read alike.
_SHORT_BYTES = 1 << 18
# A block takes at least 4 bytes, and stands for at most 128 KiB.
_MOST_COMPRESSION = (128 << 10) // 4


def sealed(parts: Sequence[bytes], level: int) -> bytes:
    """Return the blob whose content is the `parts`, end to end."""
    frames = [frame_of(parts, level, _dictionary())]
    if sum(map(len, parts)) < _SHORT_BYTES:
        frames += [frame_of(parts, level), frame_of([b"".join(parts)], level)]
    content = SIGNATURE + bytes([VERSION]) + min(frames, key=len)
    return content + zlib.crc32(content).to_bytes(_CHECKSUM_BYTES, "little")


def frame_of(parts: Sequence[bytes], level: int, dictionary: Any = None) -> bytes:
    """Return one zstd frame that holds the `parts`."""
    import zstandard

    compressor = zstandard.ZstdCompressor(level=level, dict_data=dictionary)
    stream = compressor.compressobj(size=sum(map(len, parts)))
    pieces = [stream.compress(part) for part in parts[:1]]
    for before, part in itertools.pairwise(parts):
        if max(len(before), len(part)) >= _LEAST_BLOCK_BYTES:
            pieces.append(stream.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
        pieces.append(stream.compress(part))
    return b"".join([*pieces, stream.flush()])


def opened(blob: memoryview, max_bytes: int) -> bytes:
    """Undo `sealed`, for a content of at most `max_bytes`."""
    import zstandard

    start = len(SIGNATURE) + 1
    if bytes(blob[:2]) == b"PK":
        raise ValueError("it is a zip file, such as a saved fit, which load and reconstruct read")
    if blob[: len(SIGNATURE)] != SIGNATURE:
        raise ValueError(f"it does not start with {SIGNATURE.decode()}, so something else wrote it")
    checksum = int.from_bytes(blob[-_CHECKSUM_BYTES:], "little")
    if len(blob) <= start + _CHECKSUM_BYTES or zlib.crc32(blob[:-_CHECKSUM_BYTES]) != checksum:
        raise ValueError("its checksum is wrong, so it is damaged or cut short")
    version = blob[start - 1]
    if version > VERSION:
        raise NewerFormatError(version, VERSION)

    frame = blob[start:-_CHECKSUM_BYTES]
    size = zstandard.frame_content_size(frame)
    if version < 1 or not 0 < size <= _MOST_COMPRESSION * len(frame):
        raise ValueError("it is not of the version or the size that it declares")
    if size > max_bytes:
        raise TooLargeError(f"declares more than {max_bytes:,} bytes")
    decompressor = zstandard.ZstdDecompressor(dict_data=_dictionary())
    return decompressor.decompress(frame, allow_extra_data=False)


def _dictionary() -> Any:
    import zstandard

    return zstandard.ZstdCompressionDict(DICTIONARY, dict_type=zstandard.DICT_TYPE_RAWCONTENT)
