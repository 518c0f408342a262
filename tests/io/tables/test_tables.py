"""Tables as people save them give what the clean one gives, or a message that settles it."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from xpinv._io import limits
from xpinv._io.tables.rewrite import with_gaps_filled

from .table_forms import CLEAN, FORMS, GERMAN, HEAD, TIMES, VALUES, read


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
    table = read(content)
    filled = with_gaps_filled(table, np.nan_to_num(VALUES, nan=7.25))
    assert_array_equal(read(filled).signals.frame, np.nan_to_num(VALUES, nan=7.25))
    lines = zip(table.text.lines, read(filled).text.lines, strict=True)
    assert sum(old != new for old, new in lines) == 1
