"""Splitting lines into records of cells."""

import csv
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import limits

_CHUNK = 1 << 14  # Records between two looks at the limits.


@dataclass(frozen=True)
class Records:
    """All cells in one flat array, which costs a tenth of a list per record."""

    cells: Any  # objects, ending with an empty cell that short records are padded with
    starts: Any  # (records,) where each begins in `cells`
    widths: Any  # (records,) its number of cells
    lines: Any  # (records + 1,) the lines before each, and before the end

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, record: int) -> list[str]:
        """Return the cells of one record."""
        return self.cells[self.starts[record] :][: self.widths[record]].tolist()

    def column(self, column: int, records: Any) -> Any:
        """Return one cell of each of `records`, empty where it is too short."""
        there = self.widths[records] > column
        return self.cells[np.where(there, self.starts[records] + column, -1)]

    def line(self, record: int) -> int:
        """Return the line on which a record begins, counted from 1."""
        return int(self.lines[record]) + 1


def read_records(lines: list[str], skip: int, separator: str) -> Records:
    """Split all but the first `skip` lines. A quoted cell may span lines."""
    # A last line of our own is a record by itself unless a quote is still open.
    source = itertools.chain(itertools.islice(lines, skip, None), ["end"])
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    cells: list[str] = []
    starts, ends = [0], [0]
    bar = tqdm(total=len(lines), desc="Reading", unit=" lines", delay=1, leave=False, disable=None)
    with bar:
        while reader.line_num <= len(lines) - skip:
            try:
                for row in itertools.islice(reader, _CHUNK):
                    cells += row
                    starts.append(len(cells))
                    ends.append(reader.line_num)
            except csv.Error:
                raise ValueError(
                    f"line {skip + ends[-1] + 1}: a cell runs past {csv.field_size_limit():,} "
                    "characters. Close its quote, or pass --separator."
                ) from None
            if len(cells) > limits.CELLS:
                raise ValueError(f"it has over {limits.CELLS:,} cells. Split it, or use .npy.")
            bar.update(reader.line_num - bar.n)
    if ends[-1] - ends[-2] > 1:
        raise ValueError(
            f"line {skip + ends[-2] + 1}: a quote is never closed. Close it, or pass --skip-lines."
        )
    cells[-1] = ""
    edges = np.array(starts[:-1])
    records = Records(
        np.array(cells, object), edges[:-1], np.diff(edges), skip + np.array(ends[:-1])
    )
    if (wide := np.flatnonzero(records.widths > limits.COLUMNS)).size:
        raise ValueError(
            f"line {records.line(wide[0])} has over {limits.COLUMNS:,} cells. "
            "Put one sample on each line, or use .npy."
        )
    return records
