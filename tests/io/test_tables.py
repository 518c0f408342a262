"""Tables as people save them give what the clean one gives, or a message that settles it."""

import csv
import io
import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from xpinv._io import limits
from xpinv._io.tables import bulk
from xpinv._io.tables.hints import Hints
from xpinv._io.tables.rewrite import with_gaps_filled
from xpinv._io.tables.table import read_table

nan = np.nan
TIMES = pd.to_datetime(
    ["2024-01-11 00:00", "2024-01-12 09:30", "2024-01-13 12:00", "2024-02-01 23:15"]
)
VALUES = [[-1.5, 1200.25], [nan, 980.0], [0.125, 1234567.5], [3.0, 1000.0]]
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


def read(content, notes=None, **hints):
    content = content.encode() if isinstance(content, str) else content
    return read_table(content, Hints(**hints), [] if notes is None else notes)


def rewritten(rows=None, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(map(rows or list, csv.reader(io.StringIO(CLEAN))))
    return text.getvalue()


def dated(spelling):
    return HEAD + "".join(f"{t:{spelling}}{row[19:]}" for t, row in zip(TIMES, ROWS, strict=True))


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


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_every_form_reads_like_the_clean_one(content):
    frame = read(content).signals.frame
    assert_array_equal(frame, VALUES)
    assert list(frame.index) == list(TIMES)


@pytest.mark.parametrize("form", ["cp1252", "utf-16", "titles", "units row", "commented header"])
def test_names(form):
    frame = read(FORMS[form]).signals.frame
    assert [frame.index.name, *frame] == ["time", "Temp °C", "flow"]


@pytest.mark.parametrize(
    ("content", "x", "values"),
    [
        ("5\n7.5\n6\n", None, [5, 7.5, 6]),
        ("1\n2\n3\n", None, [1, 2, 3]),
        ("level\n5,25\n7,5\n6\n", None, [5.25, 7.5, 6]),
        ("5,25\n7,5\n6\n", None, [5.25, 7.5, 6]),
        ('level\n5\n""\n\n6\n', None, [5, nan, 6]),
        ("1,25\n2,5\n3,7\n", [1, 2, 3], [25, 5, 7]),
        ("a,b\n3,1\n1,2\n2,0\n", None, [3, 1, 1, 2, 2, 0]),
        ("x,y,z\n3,1,0\n1,2,5\n2,0,1\n", None, [3, 1, 0, 1, 2, 5, 2, 0, 1]),
        ("x,y\n3,1\n1,2\n2,0\n", [1, 2, 3], [2, 0, 1]),
        ("v,Time [s]\n3,0.5\n1,2\n2,1\n", [0.5, 1, 2], [3, 2, 1]),
        ("0.5 3\n1 1\n4 2\n", [0.5, 1, 4], [3, 1, 2]),
        ("t,400,402\n0,1.5,2\n1,3,4\n2,5,1\n", [0, 1, 2], [1.5, 2, 3, 4, 5, 1]),
        (",0,1\n0,1.5,2\n1,7,4\n2,5,1\n", [0, 1, 2], [1.5, 2, 7, 4, 5, 1]),
        ('"a" "b"\n"1" 1.5 2\n"2" 7 4\n"3" 5 1\n', [1, 2, 3], [1.5, 2, 7, 4, 5, 1]),
        ("t,v\n0,\n1,\n2,5\n", [0, 1, 2], [nan, nan, 5]),
        ("t,v\n0,1\n1\n2,5\n", [0, 1, 2], [1, nan, 5]),
        ("t;v\n0;1,250\n1;2,125\n2;0,500\n", [0, 1, 2], [1.25, 2.125, 0.5]),
        ("t;v\n0.0;1,25\n0.5;2\n1.0;3\n", [0, 0.5, 1], [1.25, 2, 3]),
        (
            "t,v\n0,0.1234567890123456789\n1,1e-320\n2,5\n",
            [0, 1, 2],
            [0.12345678901234568, 1e-320, 5],
        ),
        (f"time,v\n{2**60},1\n{2**60 + 1},2\n", [2**60, 2**60 + 1], [1, 2]),
    ],
)
def test_x_is_found(content, x, values):
    table = read(content)
    assert (table.signals.frame.index.tolist() if table.x_columns else None) == x
    assert_array_equal(table.signals.frame.to_numpy().ravel(), values)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (
            ["2024-03-31T01:30+01:00", "2024-03-31T03:30+02:00"],
            ["2024-03-31 00:30Z", "2024-03-31 01:30Z"],
        ),
        (["12/31/68", "1/1/69"], ["1968-12-31", "1969-01-01"]),
        (["01.02.2024", "02.02.2024"], ["2024-02-01", "2024-02-02"]),
        (["Jan 2024", "Feb 2024"], ["2024-01-01", "2024-02-01"]),
        (["202412", "202501"], ["2024-12-01", "2025-01-01"]),
    ],
)
def test_dates(cells, expected):
    index = read("date,v\n" + "".join(f"{cell},1\n" for cell in cells)).signals.frame.index
    assert list(index) == list(pd.to_datetime(expected))


@pytest.mark.parametrize("order", [1, -1])
def test_times_of_day_pass_midnight(order):
    rows = ["23:59:58,1\n", "23:59:59.5,2\n", "00:00:01,3\n", "00:00:02,4\n"][::order]
    frame = read("".join(rows)).signals.frame
    assert list(frame.index.total_seconds() - 86400) == [-2, -0.5, 1, 2]
    assert list(frame.iloc[:, 0]) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("content", "message", "hints", "values"),
    [
        (
            "d,v\n1/2/2024,5\n2/1/2024,6\n",
            "line 2.*February.*--day-first",
            {"day_first": True},
            [6, 5],
        ),
        ("d,v\n1/2/2024,5\n2/1/2024,6\n", "--month-first", {"day_first": False}, [5, 6]),
        (
            "d,v\n24/01/15,5\n24/01/14,6\n",
            "line 2.*--date-format",
            {"date_format": "%y/%m/%d"},
            [6, 5],
        ),
        (
            "time,v\n1,5\n2,6\n2,8\n",
            "line 4.*repeats 2 from line 3.*--repeats",
            {"repeats": "mean"},
            [5, 7],
        ),
        ("time,v\n2,8\n1,5\n2,6\n", "--repeats", {"repeats": "last"}, [5, 6]),
        (
            "t;v\n0;987\n1;1.023\n2;5\n",
            "line 3.*thousands.*--decimal",
            {"decimal": ","},
            [987, 1023, 5],
        ),
        ('t,v\n0,"1,234"\n1,5\n2,6\n', "line 2.*--decimal", {"decimal": "."}, [1234, 5, 6]),
        ("31,1\n37,3\n32,6\n", "line 1.*one number or two", {"decimal": ","}, [31.1, 37.3, 32.6]),
        ("31,1\n37,3\n32,6\n", "--separator", {"separator": ","}, [31, 1, 37, 3, 32, 6]),
        ("0,1\n2.5,1.5\n0.5,2.5\n", "line 1.*--header", {"header": True}, [2.5, 1.5, 0.5, 2.5]),
        (
            "t,v\n0,1\n1,ERR\n2,3\n3,4\n",
            "line 3: 'ERR'.*--missing",
            {"missing": ("err",)},
            [1, nan, 3, 4],
        ),
        ("t,v\n0,1\n1,inf\n2,3\n", "line 3.*infinite", {"missing": ("inf",)}, [1, nan, 3]),
        (
            "time,v\n0,1\n,2\n2,3\n",
            "line 3 has no x.*--no-x",
            {"no_x": True, "columns": ("v",)},
            [1, 2, 3],
        ),
        ("7;1\nt;v\n0;1\n1;2\n2;3\n3;1\n", "line 2.*--skip-lines", {"skip_lines": 1}, [1, 2, 3, 1]),
    ],
)
def test_a_doubt_names_the_line_and_the_option_that_settles_it(content, message, hints, values):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert_array_equal(read(content, **hints).signals.frame.to_numpy().ravel(), values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEAD, "no rows of numbers"),
        ("date,v\n20240101,\n20240102,\n20240103,\n", "no column of numbers is left"),
        (b"PK\x03\x04...", "Save the table as CSV"),
        (bytes(range(256)), "not text"),
        (CLEAN.replace("-1.5", "about 1"), "line 2: 'about 1'"),
        (CLEAN.replace("2024-01-11", "soon"), "line 2: 'soon"),
        (CLEAN.replace("2024-01-12 09:30:00", "now"), "line 3: 'now'"),
        (CLEAN.replace("01-13", "02-30"), "line 4.*not a valid date"),
        (CLEAN.replace("12:00:00", "12:00:00Z"), "line 4.*time zone"),
        (CLEAN.replace("980", "9_80"), "line 3: '9_80'"),
        (CLEAN.replace("980", "980,5"), "line 3 has 4 cells"),
        (CLEAN.replace("980", '"980'), "line 3: a quote is never closed"),
        (GERMAN.replace("980", "9.8"), "line 3: '9.8'.*decimal mark ','"),
        (CLEAN.replace("-1.5", "5 mV").replace("0.125", "1 V"), "line 4.*another unit"),
        ("1\n2\noops\n4\n5\n", "line 3: 'oops'"),
    ],
)
def test_damage_is_located(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_for_gaps_and_encodings():
    assert_array_equal(
        read("1\n-999.0\n\n4\n", missing=("-999",), blank_gaps=True).signals.frame.T,
        [[1, nan, nan, 4]],
    )
    assert list(read("Ток\n1\n2\n".encode("cp1251"), encoding="cp1251").signals.frame) == ["Ток"]


def test_every_guess_is_told():
    notes = []
    table = read(("Title\n" + FORMS["text column"] + "\nTotal,1,2,3\n").encode("cp1252"), notes)
    notes.append(table.signals.describe())
    for word in ("4 rows with 1 missing", "x is 'time'", "1252", "above", "totals", "left out"):
        assert word in " ".join(notes)


@pytest.mark.parametrize(
    ("limit", "message"), [("CELLS", "over 2 cells"), ("COLUMNS", "line 1 has over")]
)
def test_limits(monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(ValueError, match=message):
        read(CLEAN)


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_filling_a_gap_changes_that_cell_alone(content):
    content = content.encode() if isinstance(content, str) else content
    table = read(content)
    filled = with_gaps_filled(table, np.nan_to_num(VALUES, nan=7.25))
    assert_array_equal(read(filled).signals.frame, np.nan_to_num(VALUES, nan=7.25))
    lines = zip(table.text.lines, read(filled).text.lines, strict=True)
    assert sum(old != new for old, new in lines) == 1


def test_fuzz_random_tables_in_random_dialects(rng):
    for _ in range(150):
        rows, width = rng.integers(14, 40), rng.integers(1, 4)
        digits = rng.choice([1, 2, 4])
        values = np.round(rng.normal(size=(rows, width)) * 10.0 ** rng.integers(0, 6), digits)
        values[1:][rng.random((rows - 1, width)) < 0.1] = nan
        index = pd.Timestamp("1999-12-05") + pd.to_timedelta(
            rng.integers(1500, 3000, rows).cumsum(), "m"
        )
        separator, decimal = rng.choice([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"])
        text = pd.DataFrame(values, index.rename("when"), [f"v{i}" for i in range(width)])[
            :: rng.choice([1, -1])
        ].to_csv(
            sep=separator,
            decimal=decimal,
            header=rng.random() < 0.7,
            na_rep=rng.choice(["", "NA", "#N/A"]),
            quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]).item(),
            lineterminator=rng.choice(["\n", "\r\n"]),
            date_format=rng.choice(["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"]),
        )
        text = rng.choice(["", "A title\n", "Site 4, north\n\n"]) + text
        frame = read(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))).signals.frame
        assert_array_equal(frame, values, text)
        assert list(frame.index) == list(index), text


def test_fuzz_damaged_files_give_a_table_or_a_message(rng):
    """Also, a message is ours: one line that ends with a full stop."""
    pieces = [*'",;\t\n\r .-+:/#eE019_\0', "NA", "inf", "é", "1e999", "9" * 30, "2024-01-01", "Z"]
    forms, messages = [f for f in FORMS.values() if isinstance(f, str)], []
    for content in itertools.islice(itertools.cycle(forms), 1000):
        for _ in range(rng.integers(1, 6)):
            at = rng.integers(len(content) + 1)
            piece = pieces[rng.integers(len(pieces))] * int(rng.integers(2))
            content = content[:at] + piece + content[at + rng.choice([0, 1, 2, 30]) :]
        try:
            table = read(content)
        except ValueError as error:
            messages.append(str(error))
            continue
        assert table.signals.frame.index.is_monotonic_increasing, content
        assert not np.isinf(table.signals.frame.to_numpy()).any(), content
        assert with_gaps_filled(table, np.zeros(table.signals.frame.shape))
    assert 100 < len(messages) < 900
    assert not [m for m in messages if "\n" in m or not m.endswith((".", "-"))]


def test_fuzz_the_short_cut_agrees_with_the_careful_reader_or_steps_aside(rng, monkeypatch):
    monkeypatch.setattr(bulk, "_HEAD_BYTES", 1500)
    indexes = [pd.date_range("2024-01-01", periods=400, freq="h", tz=z) for z in (None, "CET")]
    indexes += [pd.Index(np.arange(400) / 4), pd.Index(np.arange(400) * 7), None]
    pieces = ["", "", "", "", *"\n,;. -x", "\n\n", "inf", "NA", "\nTotal"]
    taken = 0
    for _ in range(200):
        values = rng.normal(size=(400, rng.integers(1, 3))).round(4)
        values[rng.random(values.shape) < 0.002] = nan
        index = indexes[rng.integers(len(indexes))]
        frame = pd.DataFrame(values, index).add_prefix("v")[:: rng.choice([1, -1])]
        separator, decimal = rng.choice([",.", ";,", "\t."])
        text = "Title\n" + frame.to_csv(
            sep=separator, decimal=decimal, index=index is not None, index_label="time"
        )
        at = rng.integers(1600, len(text) + 1)
        content, notes = (text[:at] + rng.choice(pieces) + text[at:]).encode(), ([], [])
        if quick := bulk.read_bulk(content, Hints(), notes[0]):
            careful, taken = read(content, notes[1]).signals, taken + 1
            pd.testing.assert_frame_equal(quick.frame, careful.frame, rtol=1e-15)
            assert (quick.describe(), notes[0]) == (careful.describe(), notes[1])
    assert 40 < taken < 160
