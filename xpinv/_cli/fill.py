"""What `inpaint` does with a table or an array."""

import sys
from pathlib import Path

import numpy as np

from .. import inpaint
from .._arrays.types import HostArray
from .._io.files import is_stream, write_array
from .._io.tables.rewrite import find_fillings
from .outputs import check_target, opened, write_bytes
from .setting import Setting, number_or_text
from .sources import Source, read_source
from .wording import advice_to_turn, naming_options

# What a table is never written as, unless it came in that format.
_NOT_TEXT = (".npz", ".xpz", ".xlsx", ".xls", ".parquet", ".zip")


def fill_gaps(setting: Setting, max_gap: str | None = None) -> list[str]:
    """Write a file again with its gaps filled, and return the lines for stderr."""
    output = setting.output
    check_target("-o", output, (), setting.file)
    source = read_source(setting.file, setting.hints, setting.axis, keep_table=True)
    suffix = _format_to_write(output, source)

    keywords = setting.keywords(source.signals, source.x, source.axis)
    with naming_options(source):
        filled = inpaint(**keywords, max_gap=number_or_text(max_gap))
    with opened(output) as file:
        if suffix == ".npy":
            write_array(filled, file)
        else:
            assert source.table is not None
            assert source.document is not None
            by_signal = filled.reshape(len(filled), -1)
            write_bytes(source.document.with_gaps_filled(source.table, by_signal, suffix), file)

    lines = [*source.notes, *advice_to_turn(source), *_summary(source, filled, max_gap)]
    if suffix == ".xlsx":
        lines.append("The copy may have values in place of formulas, and lack charts and drawings")
    return lines


def _format_to_write(output: Path | None, source: Source) -> str:
    """Return the suffix of the result. Refuse an `output` that cannot hold it."""
    suffix = output.suffix.lower() if output else ""
    if suffix == ".npy":
        return suffix
    if source.document is None:
        is_piped = not sys.stdout.isatty() if output is None else is_stream(output)
        if is_piped:
            return ".npy"
        raise ValueError(f"The result is no {suffix or 'text'} file. Pass -o FILE.npy.")
    own = source.document.suffix
    if output and suffix == ".gz" and Path(output.stem).suffix.lower() in _NOT_TEXT:
        raise ValueError("Only text is packed with gzip. Pass -o FILE.csv.gz, or leave .gz out.")
    if suffix in _NOT_TEXT and suffix != own:
        choices = " or ".join(f"FILE{each}" for each in dict.fromkeys([own, ".csv"]))
        raise ValueError(f"The result is no {suffix} file. Pass -o {choices}.")
    return suffix


def _summary(source: Source, filled: HostArray, max_gap: str | None) -> list[str]:
    """Say how many gaps were filled, and how many are left."""
    if source.table is None:
        n_gaps = int(np.isnan(source.signals).sum())
        n_filled = n_gaps - int(np.isnan(filled).sum())
    else:
        n_gaps = int(source.table.gaps.sum())
        n_filled = len(find_fillings(source.table, filled.reshape(len(filled), -1)).values)
    lines = [f"Filled {n_filled:,} {'gap' if n_filled == 1 else 'gaps'}"]
    if n_left := n_gaps - n_filled:
        too_long = "" if max_gap is None else f"in gaps longer than {max_gap} or "
        lines.append(f"{n_left:,} are left, {too_long}in signals of which nothing is known")
    return lines
