"""Splitting lines into records of cells."""

import csv
import itertools
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from ..._arrays.types import HostArray
from .. import limits

# The records that are read between two looks at the limit on cells and two steps of the bar.
_RECORDS_AT_A_TIME = 1 << 14


@dataclass(frozen=True)
class Records:
    """All cells in one flat array, which costs a tenth of a list per record."""

    cells: HostArray  # strings, ending with an empty one that short records are padded with
    starts: HostArray  # (records,) where each begins in `cells`
    widths: HostArray  # (records,) its number of cells
    lines: HostArray  # (records + 1,) the number of lines before each, and before the end

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, record: int) -> list[str]:
        """Return the cells of one record."""
        start = self.starts[record]
        return self.cells[start : start + self.widths[record]].tolist()

    def column(self, column: int, records: HostArray | list[int] | slice) -> HostArray:
        """Return one cell of each of `records`, empty where it is too short."""
        is_long_enough = self.widths[records] > column
        return self.cells[np.where(is_long_enough, self.starts[records] + column, -1)]

    def line(self, record: int) -> int:
        """Return the line on which a record begins, counted from 1."""
        return int(self.lines[record]) + 1


def read_records(lines: list[str], skip: int, separator: str) -> Records:
    """Split all but the first `skip` lines. A quoted cell may span lines."""
    cells, cells_before, lines_before = _split_with_sentinel(lines, skip, separator)
    # The sentinel is a record of one line, unless an open quote has swallowed it.
    if lines_before[-1] - lines_before[-2] > 1:
        raise ValueError(
            f"line {skip + lines_before[-2] + 1}: a quote is never closed. "
            "Close it, or pass --skip-lines."
        )
    cells[-1] = ""  # The sentinel's cell becomes the padding.
    edges = np.array(cells_before[:-1])
    records = Records(
        cells=np.array(cells, object),
        starts=edges[:-1],
        widths=np.diff(edges),
        lines=skip + np.array(lines_before[:-1]),
    )
    too_wide = np.flatnonzero(records.widths > limits.COLUMNS)
    if too_wide.size:
        raise ValueError(
            f"line {records.line(too_wide[0])} has over {limits.COLUMNS:,} cells. "
            "Put one sample on each line, or use .npy."
        )
    return records


def _split_with_sentinel(
    lines: list[str], skip: int, separator: str
) -> tuple[list[str], list[int], list[int]]:
    """Return all cells, and the numbers of cells and of lines before each record and the end.

    A line of our own, the sentinel, is read after the file's. Skipped lines are not counted.
    """
    source = itertools.chain(itertools.islice(lines, skip, None), ["end"])
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    cells: list[str] = []
    cells_before = [0]
    lines_before = [0]
    bar = tqdm(total=len(lines), desc="Reading", unit=" lines", delay=1, leave=False, disable=None)
    with bar:
        while reader.line_num <= len(lines) - skip:
            try:
                for row in itertools.islice(reader, _RECORDS_AT_A_TIME):
                    cells += row
                    cells_before.append(len(cells))
                    lines_before.append(reader.line_num)
            except csv.Error:
                raise ValueError(
                    f"line {skip + lines_before[-1] + 1}: a cell runs past "
                    f"{csv.field_size_limit():,} characters. Close its quote, or pass --separator."
                ) from None
            if len(cells) > limits.CELLS:
                raise ValueError(f"it has over {limits.CELLS:,} cells. Split it, or use .npy.")
            bar.update(reader.line_num - bar.n)
    return cells, cells_before, lines_before
