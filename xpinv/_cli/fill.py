"""What `inpaint` does with a table or an array."""

import sys
from pathlib import Path

import numpy as np

from .. import inpaint
from .._io.tables.rewrite import with_gaps_filled
from .outputs import check_target, opened, write_bytes
from .setting import Setting, number_or_text
from .sources import read_source


def fill_gaps(setting: Setting, max_gap: str | None = None) -> list[str]:
    """Write a file again with its gaps filled, and return the lines for stderr."""
    output = setting.output
    check_target("-o", output, (), setting.file)
    source = read_source(setting.file, setting.hints, setting.axis, keep_table=True)
    table = source.table
    as_array = _writes_an_array(output, is_table=table is not None)

    keywords = setting.keywords(source.signals, source.x, source.axis)
    filled = inpaint(**keywords, max_gap=number_or_text(max_gap))
    with opened(output) as file:
        if table is None or as_array:
            np.save(file, filled)
        else:
            write_bytes(with_gaps_filled(table, filled.reshape(table.signals.frame.shape)), file)

    n_gaps = int(table.gaps.sum() if table else np.isnan(source.signals).sum())
    n_left = int(np.isnan(filled).sum())
    n_filled = n_gaps - n_left
    lines = [*source.notes, f"Filled {n_filled:,} {'gap' if n_filled == 1 else 'gaps'}"]
    if n_left:
        too_long = "" if max_gap is None else f"in gaps longer than {max_gap} or "
        lines.append(f"{n_left:,} are left, {too_long}in signals of which nothing is known")
    return lines


def _writes_an_array(output: Path | None, is_table: bool) -> bool:
    """Whether the result is an `.npy` array. Refuse an `output` that can hold neither form."""
    suffix = output.suffix.lower() if output else ""
    is_piped = output is None and not sys.stdout.isatty()
    if suffix == ".npy" or (is_piped and not is_table):
        return True
    if is_table and suffix != ".npz":
        return False
    wanted = "csv" if is_table else "npy"
    raise ValueError(f"The result is no {suffix or 'text'} file. Pass -o FILE.{wanted}.")
