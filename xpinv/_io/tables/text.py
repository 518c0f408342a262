"""From bytes to lines, and back to the very same bytes."""

import codecs
import io
import math
import re
from dataclasses import dataclass

import charset_normalizer

# The encodings that a table may have, by how likely they are; the lowest number wins. A table has
# too few letters for the library to rank them as it does for prose, or to tell more code pages
# apart. Latin-1 stands in for Windows-1252 where a file has one of the five bytes that it lacks.
_ENCODINGS = {
    "ascii": 0,
    "utf_8": 0,
    "cp1252": 1,
    "latin_1": 2,
    "utf_16_le": 3,
    "utf_16_be": 3,
    "utf_32_le": 3,
    "utf_32_be": 3,
}

# The bytes at the head of a file that are judged. Every byte has to decode all the same.
_MEASURED_BYTES = 4096

# The codec that writes the text after each byte-order mark, as "utf-16" would write this machine's
# byte order. UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_CODEC_AFTER = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}

# The first bytes of other formats that people keep signals in, and what to do about each.
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive, but no .xlsx workbook. Save the table as CSV, or unzip it",
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password. Save it as plain .xlsx or CSV",
    b"\x1f\x8b": "packed twice. Unpack it with gunzip",
    b"BZh91AY": "not text, but packed with bzip2. Unpack it with bunzip2",
    b"\xfd7zXZ": "not text, but packed with xz. Unpack it with unxz",
    b"\x28\xb5\x2f\xfd": "not text, but packed with zstd. Unpack it with unzstd",
    b"\x89HDF": "an HDF5 file. Save the signals as CSV or .npy",
}

# Binary data decode in some encoding too, but are then full of control characters. Text has
# few, other than tabs, line ends, form feeds, escapes and the end-of-file sign of DOS.
_CONTROL = re.compile(r"(?![\t\n\r\f\x1a\x1b])[\0-\x1f]")
_MOST_CONTROL_SHARE = 0.05


@dataclass(frozen=True)
class Text:
    """A file's lines, and how they were encoded."""

    lines: list[str]  # each with its own line end
    encoding: str
    bom: bytes  # the byte-order mark; empty if the file has none
    is_cut: bool = False  # whether NUL bytes followed a last line without an end

    def encode(self, lines: list[str]) -> bytes:
        """Return `lines` in the encoding of the file."""
        return self.bom + "".join(lines).encode(self.encoding)


def decode(content: bytes, encoding: str | None, notes: list[str]) -> Text:
    """Return the lines of a file. `encoding` is the user's choice, if there is one."""
    for signature, what in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise ValueError(f"it is {what}.")

    whole_size = len(content)
    content = _without_nul_tail(content)
    encoding, bom = _choose_encoding(content, encoding, notes)
    has_nul_tail = len(content) < whole_size
    content = content[len(bom) :]
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise ValueError(f"line {line} is not valid {encoding}. Pass --encoding.") from None
    if has_nul_tail:
        notes.append("it ends in NUL bytes, as a loss of power leaves them; data may be missing")
        text = text.rstrip("\0")
    is_cut = has_nul_tail and not text.endswith(("\n", "\r"))
    return Text(io.StringIO(text, newline="").readlines(), encoding, bom, is_cut)


def _without_nul_tail(content: bytes) -> bytes:
    """Strip the NUL bytes at the end, but for those that complete a character of UTF-16 or 32."""
    body = content.rstrip(b"\0")
    if not body:
        return content  # Nothing but zeros is no text.
    has_wide_characters = b"\0" in body[:8] or body.startswith((codecs.BOM_LE, codecs.BOM_BE))
    return content[: len(body) + -len(body) % 4] if has_wide_characters else body


def _choose_encoding(content: bytes, given: str | None, notes: list[str]) -> tuple[str, bytes]:
    """Return the encoding and the byte-order mark. A mark overrules the `given` encoding."""
    for bom, codec in _CODEC_AFTER.items():
        if content.startswith(bom):
            return codec, bom
    if given:
        return given, b""

    matches = charset_normalizer.from_bytes(
        content,
        cp_isolation=list(_ENCODINGS),
        threshold=math.inf,  # Any limit on its measure of mess refuses some tables for their names.
        steps=1,
        chunk_size=_MEASURED_BYTES,
        preemptive_behaviour=False,  # A title like "coding: utf-8" need not be true of the file.
    )
    possible = [name for match in matches for name in match.could_be_from_charset]
    heads = {name: content[:_MEASURED_BYTES].decode(name, "ignore") for name in possible}
    readable = [name for name, head in heads.items() if not _is_binary(head)]
    if not readable:
        raise ValueError("it is not text. Pass a table or an .npy file, or name its --encoding.")
    # In the wrong byte order, a table has no line ends.
    encoding = min(readable, key=lambda name: (_ENCODINGS[name], -heads[name].count("\n")))
    if encoding == "ascii":  # `content` may be the head of a file that goes on in UTF-8.
        return "utf-8", b""
    if encoding in ("cp1252", "latin_1"):
        notes.append("not UTF-8, so read as Windows-1252; if names look wrong, pass --encoding")
    return codecs.lookup(encoding).name, b""


def _is_binary(text: str) -> bool:
    return len(_CONTROL.findall(text)) > _MOST_CONTROL_SHARE * len(text)
