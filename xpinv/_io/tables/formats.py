"""The formats that a table may come in. Each becomes CSV text, so all follow the same rules."""

import contextlib
import gzip
import io
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from ..._arrays.types import HostArray
from ..._extras import MissingExtraError
from .. import limits
from ..files import MOST_COMPRESSION, TooLargeError, read_to_limit
from . import parquet, rewrite, workbook
from .hints import Hints
from .table import Signals, Table

_GZIP_SIGNATURE = b"\x1f\x8b"
_ZIP_SIGNATURE = b"PK\x03\x04"
_PARQUET_SIGNATURE = b"PAR1\x15"

# The options that mean nothing for a format.
_NOT_FOR_TEXT = ("sheet",)
_NOT_FOR_WORKBOOKS = ("separator", "encoding")
_NOT_FOR_PARQUET = ("separator", "encoding", "sheet", "decimal", "header", "skip_lines")


@dataclass(frozen=True)
class Document:
    """A file that holds a table."""

    suffix: str  # of its format: ".csv" for any text, ".xlsx" or ".parquet"
    content: bytes  # as it was saved
    text: bytes  # the table as text
    hints: Hints  # the user's, and what the format settles
    sheet_name: str = ""
    zones: dict[str, Any] = field(default_factory=dict)  # of the columns of times, by name

    def in_own_zone(self, signals: Signals) -> Signals:
        """Give x its time zone back. The text has only offsets."""
        zone = self.zones.get(signals.frame.index.name)
        return signals if zone is None else replace(signals, frame=signals.frame.tz_convert(zone))

    def with_gaps_filled(self, table: Table, filled: HostArray, suffix: str) -> bytes:
        """Return the file with its gaps filled: as text, unless `suffix` names its own format."""
        if suffix == self.suffix == ".xlsx":
            fillings = rewrite.find_fillings(table, filled)
            return workbook.with_gaps_filled(self.content, self.sheet_name, table.sheet, fillings)
        if suffix == self.suffix == ".parquet":
            fillings = rewrite.find_fillings(table, filled)
            return parquet.with_gaps_filled(self.content, table.sheet, fillings)
        text = rewrite.with_gaps_filled(table, filled, guards_cells=self.suffix != ".csv")
        return gzip.compress(text, mtime=0) if suffix == ".gz" else text


def gunzipped(content: bytes) -> bytes:
    """Return what a gzip file holds. Any other `content` comes back as it is."""
    if not content.startswith(_GZIP_SIGNATURE):
        return content
    with _explaining("gzip file"):
        # The last four bytes give the size. In a file that is cut off, they are anything.
        declared = int.from_bytes(content[-4:], "little")
        if limits.TEXT_BYTES < declared <= MOST_COMPRESSION * len(content):
            raise TooLargeError(f"unpacks to over {limits.TEXT_BYTES:,} bytes, or is cut off")
        # That size wraps at 4 GiB, and counts only the last of several joined files.
        with gzip.open(io.BytesIO(content)) as file:
            unpacked = read_to_limit(file, limits.TEXT_BYTES)
        if len(unpacked) > limits.TEXT_BYTES:
            raise TooLargeError(f"unpacks to over {limits.TEXT_BYTES:,} bytes")
    return unpacked


def open_document(content: bytes, hints: Hints, notes: list[str]) -> Document:
    """Tell the format by the first bytes, and spell the table as text."""
    as_spelled = replace(hints, separator=",", encoding="utf-8")
    if content.startswith(_PARQUET_SIGNATURE):
        _refuse_options(hints, _NOT_FOR_PARQUET, "a Parquet file")
        with _explaining("Parquet file"):
            text, zones = parquet.as_text(content, notes)
        as_spelled = replace(as_spelled, header=True, blank_gaps=True, is_all_data=True)
        return Document(".parquet", content, text, as_spelled, zones=zones)

    if content.startswith(_ZIP_SIGNATURE):
        with _explaining("workbook"):
            is_workbook = workbook.is_workbook(content)
        if is_workbook:
            _refuse_options(hints, _NOT_FOR_WORKBOOKS, "a workbook")
            with _explaining("workbook"):
                text, sheet_name = workbook.as_text(content, hints, notes)
            return Document(".xlsx", content, text, as_spelled, sheet_name)

    _refuse_options(hints, _NOT_FOR_TEXT, "not a workbook")
    return Document(".csv", content, content, hints)


def _refuse_options(hints: Hints, names: tuple[str, ...], kind: str) -> None:
    for name in names:
        if getattr(hints, name) != getattr(Hints(), name):
            option = "--" + name.replace("_", "-")
            raise ValueError(f"it is {kind}, so {option} does not apply. Leave it out.")


@contextlib.contextmanager
def _explaining(kind: str) -> Iterator[None]:
    """Turn whatever goes wrong in a library's reader into one `ValueError`."""
    try:
        yield
    except TooLargeError as error:
        raise ValueError(f"it {error}. Split it, or save the signals as .npy.") from None
    except (workbook.SheetError, MissingExtraError, MemoryError):
        raise
    except Exception as error:  # Damage shows as anything from zlib.error to KeyError.
        cause = " ".join(str(error).split()).split(". ")[0].rstrip(".")
        raise ValueError(f"it is a damaged {kind} ({cause}). Fetch or save it again.") from None
