"""Naming the signals of a wide table, and choosing among them."""

import numpy as np

from ..._arrays.types import HostArray
from .columns import Columns, folded
from .groups import count, group_rows
from .messages import listed


def name_rows(columns: Columns, samples: list[int]) -> tuple[list[int], list[str]]:
    """Return the columns that name the signals, and a name for each row.

    Without --by, those are the first column beside the `samples` that differs in all rows, or else
    all that help to tell rows apart.
    """
    sheet = columns.sheet
    groups = columns.groups or group_rows(sheet, _telling_columns(columns, samples))
    names = [groups.names[group] for group in groups.of_row]
    is_shared = np.bincount(groups.of_row)[groups.of_row] > 1
    for row, name in enumerate(names):
        if is_shared[row] or not name:
            line = f"line {sheet.line(row)}"
            names[row] = f"{name} ({line})" if name else line
    return groups.columns, names


def _telling_columns(columns: Columns, samples: list[int]) -> list[int]:
    sheet = columns.sheet
    others = sorted(set(range(len(sheet.names))) - set(samples) - set(columns.of_kind("gap")))
    candidates = [column for column in others if columns.kinds[column] == "text"] or others[:1]
    for column in candidates:
        names = group_rows(sheet, [column]).names
        if len(names) == len(sheet.rows) and all(names):
            return [column]
    chosen: list[int] = []
    n_groups = 0
    for column in candidates:
        n_finer = count(group_rows(sheet, [*chosen, column]).of_row)
        if n_finer > max(n_groups, 1):
            chosen.append(column)
            n_groups = n_finer
    return chosen or candidates[:1]


def wished_rows(names: list[str], options: tuple[str, ...]) -> HostArray:
    """Return the rows that --columns names, by their label or by their number from 1."""
    if not options:
        return np.arange(len(names))
    rows = {str(row + 1): row for row in range(len(names))}
    rows |= {folded(name): row for row, name in enumerate(names)}
    rows |= {name: row for row, name in enumerate(names)}
    found = []
    for option in options:
        for wish in [option] if folded(option) in rows else option.split(","):
            if folded(wish) not in rows:
                raise ValueError(
                    f"--columns {wish!r} is no signal, and with --wide those are the rows. Choose "
                    f"from {listed(names)}, or give a number from 1 to {len(names)}."
                )
            found.append(rows.get(wish, rows[folded(wish)]))
    return np.array(list(dict.fromkeys(found)))
