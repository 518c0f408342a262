"""One small table, in the many forms in which people save it."""

import csv
import io

import numpy as np
import pandas as pd

from xpinv._io.tables.hints import Hints
from xpinv._io.tables.table import read_table

TIMES = pd.to_datetime(
    ["2024-01-11 00:00", "2024-01-12 09:30", "2024-01-13 12:00", "2024-02-01 23:15"]
)
VALUES = [[-1.5, 1200.25], [np.nan, 980.0], [0.125, 1234567.5], [3.0, 1000.0]]
HEAD = "time,Temp °C,flow\n"
ROWS = [
    "2024-01-11 00:00:00,-1.5,1200.25\n",
    "2024-01-12 09:30:00,,980\n",
    "2024-01-13 12:00:00,0.125,1234567.5\n",
    "2024-02-01 23:15:00,3,1000\n",
]
BODY = "".join(ROWS)
CLEAN = HEAD + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def read(content, notes=None, **hints):
    return read_table(as_bytes(content), Hints(**hints), [] if notes is None else notes)


def rewritten(change_row=list, **dialect):
    """Return the clean table with each row changed, in a dialect of the csv module."""
    rows = csv.reader(io.StringIO(CLEAN))
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(map(change_row, rows))
    return text.getvalue()


def dated(spelling):
    """Return the clean table with its times in another spelling."""
    lines = [HEAD]
    for time, row in zip(TIMES, ROWS, strict=True):
        _, values = row.split(",", 1)
        lines.append(f"{time:{spelling}},{values}")
    return "".join(lines)


FORMS = {
    "clean": CLEAN,
    **{f"separator {s!r}": CLEAN.replace(",", s) for s in (";", "\t", "|", ", ", ",\t", " ; ")},
    "spaces": "time Temp flow\n" + BODY.replace(",,", ",NA,").replace(" ", "T").replace(",", "  "),
    "quotes": rewritten(quoting=csv.QUOTE_ALL),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": rewritten(lambda row: [cell.replace(".", ",") for cell in row]),
    "thousands": CLEAN.replace("1234567.5", '"1,234,567.5"').replace(",1000", ',"1,000"'),
    "thousands points": GERMAN.replace("1234567", "1.234.567").replace("1000", "1.000"),
    "thousands spaces": GERMAN.replace("1234567", "1\xa0234\u202f567").replace("1000", "1 000"),
    **{
        f"minus {m}": CLEAN.replace("-1.5", m)
        for m in ("−1.5", "(1.5)", "1.5-", "-15D-1", "-１.５")
    },
    "units in cells": CLEAN.replace("-1.5", "-1.5 °C").replace("0.125", "0.125 °C"),
    **{
        e: CLEAN.encode(e)
        for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"line ends {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n")},
    "no last line end": CLEAN.rstrip(),
    "end of file sign": CLEAN + "\x1a",
    "sep line": "sep=;\n" + GERMAN,
    "titles": 'Export 7\n2024-02-02\nDevice,"A, 12"\nRate,100,\n\n,,\n' + CLEAN,
    "many titles": "".join(f"Key {i}: a value\n" for i in range(80)) + CLEAN,
    "padded date as a title": "2024-02-02,,\n" + CLEAN,
    "comments": "# made by, a logger\n" + HEAD + ROWS[0] + "# restarted\n" + "".join(ROWS[1:]),
    "commented header": "# " + CLEAN,
    "units row": HEAD + "UTC,°C,m3/h\n" + BODY,
    "dashes row": HEAD + "-,-,-\n" + BODY,
    "group row": "Values,,\n" + CLEAN,
    "blank rows": "\n" + HEAD + "\n" + ROWS[0] + ",,\n  \n" + "".join(ROWS[1:]) + "\n,,\n",
    "totals": CLEAN + "Total,1.625,1237747.75\nEnd of data\n",
    "joined files": HEAD + "".join(ROWS[:2]) + HEAD + "".join(ROWS[2:]),
    "no header": BODY,
    "title and no header": "Export\n" + BODY,
    "newest first": HEAD + "".join(reversed(ROWS)),
    "shuffled": HEAD + "".join(ROWS[i] for i in (2, 0, 3, 1)),
    "time last": rewritten(lambda row: [*row[1:], row[0]]),
    "text column": rewritten(lambda row: ['a "b";\nc, 12', *row]),
    "row numbers": pd.read_csv(io.StringIO(CLEAN)).to_csv(),
    **{
        f"gap {g}": CLEAN.replace(",,", f",{g},")
        for g in ("NA", "n/a", "NaN", "null", "#N/A", "-", " ")
    },
    **{
        f"dates {spelling}": dated(spelling)
        for spelling in (
            *("%Y-%m-%dT%H:%M", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"),
            *("%d.%m.%Y %H:%M:%S", "%d.%m.%y %H:%M", "%d %b %Y %H:%M", "%d-%b-%Y %H:%M:%S.000"),
            *('"%a, %B %d, %Y %H:%M"', "%Y%m%d%H%M%S", "%Y%m%dT%H%M%S", "%Y%m%d %H:%M"),
            "%Y-%m-%d %H:%M CET",
        )
    },
    "midnight left out": dated("%d/%m/%Y %H:%M").replace(" 00:00", ""),
    "date and time apart": dated("%d.%m.%Y,%H:%M").replace("time", "day,clock"),
    "compact date and time apart": dated("%Y%m%d,%H:%M").replace("time", "date,time"),
    "fields apart": dated("%Y,%m,%d,%H,%M").replace("time", "Year,Month,Day,Hour,Minute"),
}
