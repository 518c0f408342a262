"""From bytes to lines, and back to the very same bytes."""

import codecs
import io
from dataclasses import dataclass

_MARKS = {  # UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, such as a workbook or a saved fit. Save the table as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the table as CSV",
    b"\x1f\x8b": "compressed. Unpack it, as in: zcat FILE | xpinv approximate -",
    b"PAR1\x15": "a Parquet file. Save the table as CSV or .npy",
    b"\x89HDF": "an HDF5 file. Save the signals as CSV or .npy",
}
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r\x0c\x1a\x1b"))


@dataclass(frozen=True)
class Text:
    """A file's lines with their own line ends, and how they were encoded."""

    lines: list[str]
    encoding: str
    mark: bytes

    def encode(self, lines: list[str]) -> bytes:
        """Return `lines` in the encoding of the file."""
        return self.mark + "".join(lines).encode(self.encoding, "surrogateescape")


def decode(content: bytes, encoding: str | None, notes: list[str]) -> Text:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-8 or Windows-1252."""
    for magic, what in _NOT_TEXT.items():
        if content.startswith(magic):
            raise ValueError(f"it is {what}.")
    mark = next((mark for mark in _MARKS if content.startswith(mark)), b"")
    content = content[len(mark) :]
    known = _MARKS.get(mark) or encoding or _wide_encoding(content[:4096])
    if known is None and len(content[:4096].translate(None, _CONTROLS)) < 0.95 * len(
        content[:4096]
    ):
        raise ValueError("it is not text. Pass a CSV, TSV or .npy file.")
    encoding = known or "utf-8"
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if known:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise ValueError(f"line {line} is not valid {known}. Pass --encoding.") from None
        encoding = "cp1252"
        text = content.decode(encoding, "surrogateescape")  # Five bytes have no character.
        notes.append("not UTF-8, so read as Windows-1252; if names look wrong, pass --encoding")
    return Text(io.StringIO(text, newline="").readlines(), encoding, mark)


def _wide_encoding(head: bytes) -> str | None:
    """Recognise UTF-16 without a mark: in a table of numbers, every other byte is 0."""
    even, odd = (head[start::2].count(0) / max(1, len(head) // 2) for start in (0, 1))
    if min(even, odd) > 0.1 or max(even, odd) < 0.6:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
