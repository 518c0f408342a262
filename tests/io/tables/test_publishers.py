"""The habits of statistical offices, and the damage that loggers and typists do."""

import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from xpinv._io.tables import bulk
from xpinv._io.tables.hints import Hints

from .table_forms import CLEAN, VALUES, read


@pytest.mark.parametrize(
    ("cells", "days"),
    [
        ("2019M12 2020M01", "2019-12-01 2020-01-01"),
        ("2019-M02 2019-m3", "2019-02-01 2019-03-01"),
        ("2019Q3 2019-Q4", "2019-07-01 2019-10-01"),
        ("Q4_2019 Q1_2020", "2019-10-01 2020-01-01"),
        ("2019K1 2019K2", "2019-01-01 2019-04-01"),
        ("2019-S1 2019-S2", "2019-01-01 2019-07-01"),
        ("2020-W53 2021-W01", "2020-12-28 2021-01-04"),
        ("2019M01D31 2019M02D01", "2019-01-31 2019-02-01"),
        ("2011/12 2012/13", "2011-01-01 2012-01-01"),
        ("1999/2000 2000/2001", "1999-01-01 2000-01-01"),
        ("2011-12 2012-01", "2011-12-01 2012-01-01"),
    ],
)
def test_a_period_is_its_first_day(cells, days):
    text = "p,v\n" + "".join(f"{cell.replace('_', ' ')},1\n" for cell in cells.split())
    assert list(read(text).signals.frame.index) == list(pd.to_datetime(days.split()))


@pytest.mark.parametrize("odd", ["2019Q5", "2019M03", "soon"])
def test_a_period_unlike_the_others(odd):
    with pytest.raises(ValueError, match=f"line 4: '{odd}'.*not a valid date"):
        read(f"p,v\n2019Q1,1\n2019Q2,2\n{odd},3\n2019Q4,4\n")


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("quarter", "3 4 1"),
        ("Period", "Q03 Q04 Q01"),
        ("Period", "M07 M10 M01"),
        ("month", "Jul October jan"),
    ],
)
def test_a_year_beside_its_period(name, cells):
    rows = zip((2019, 2019, 2020), cells.split(), (5, 7, 6), strict=True)
    text = f"Year,{name},v\n" + "".join(f"{year},{cell},{v}\n" for year, cell, v in rows)
    frame = read(text).signals.frame
    assert list(frame.index) == list(pd.to_datetime(["2019-07", "2019-10", "2020-01"]))
    assert frame.to_dict("list") == {"v": [5, 7, 6]}


@pytest.mark.parametrize("gap", [":", ": ", ": c", "...", "…", "***", "[x]"])
@pytest.mark.parametrize("flag", [" p", " bep", "*", "(P)", " [r]"])
def test_gaps_and_flags(gap, flag):
    notes = []
    text = f"TIME_PERIOD;OBS_VALUE\n2019M01;1,5\n2019M02;{gap}\n2019M03;2,5{flag}\n"
    assert_array_equal(read(text, notes).signals.frame.T, [[1.5, nan, 2.5]])
    assert any("line 4" in note for note in notes)


def test_a_flag_is_not_mistaken_among_units():
    with pytest.raises(ValueError, match=r"line 3.*another unit"):
        read("t,v\n0,5 h\n1,1 d\n2,7 h\n")


@pytest.mark.parametrize("n_each", [1, 3, 50])
@pytest.mark.parametrize("order", [["stage", "time", "v"], ["time", "v", "stage"], ["stage", "v"]])
def test_a_column_of_words_and_numbers_is_left_out(rng, n_each, order):
    stages = [stage for stage in ("warm", "1", "2", "cool") for _ in range(n_each)]
    values = [0.5, 2.5, 1.5, 0.25] * n_each
    table = pd.DataFrame({"stage": stages, "time": range(len(stages)), "v": values})
    notes = []
    assert read(table[order].to_csv(index=False), notes).signals.frame.to_dict("list") == {
        "v": values
    }
    assert "left out 'stage'" in " ".join(notes)


def test_a_word_in_the_only_signal_is_located():
    text = "t,v\n" + "".join(f"{t},{'ERR' if t == 7 else t % 2}\n" for t in range(20))
    with pytest.raises(ValueError, match=r"line 9: 'ERR'.*--missing"):
        read(text)


@pytest.mark.parametrize("n_rows", [8, 9000])
def test_rows_between_ditto_marks_are_reported(n_rows):
    rows = [f"{t},{t % 5}.5,checked" for t in range(n_rows)]
    for row in (-6, -3):
        rows[row] = rows[row].replace("checked", '"')
    text = "\n".join(["t,v,note", *rows, ""])
    notes = []
    read(text, notes)
    assert f"quote in line {n_rows - 4} runs on to line {n_rows - 1}" in " ".join(notes)
    assert bulk.read_bulk(text.encode(), Hints(), []) is None


def test_a_note_of_two_lines_is_no_ditto():
    notes = []
    read('t,v,note\n0,1,"cleaned,\nand dried"\n1,3,\n2,2,\n', notes)
    assert "quote" not in " ".join(notes)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("n_zeros", [7, 4096])
@pytest.mark.parametrize("cut", ["", "2024-02-0"])
def test_a_file_that_ends_in_nul_bytes(encoding, n_zeros, cut):
    notes = []
    frame = read((CLEAN + cut).encode(encoding) + bytes(n_zeros), notes).signals.frame
    assert_array_equal(frame, VALUES)
    assert "NUL" in " ".join(notes)
    assert ("cut short" in " ".join(notes)) == bool(cut)


@pytest.mark.parametrize(
    "text",
    [
        "p,v\n2018,9\n2018 Q3,8\n2018 Q4,7\n2018 SEP,1\n2018 OCT,3\n2018 NOV,2\n",
        "year,period,v\n2018,M09,1\n2018,M10,3\n2018,M11,2\n2018,M13,9\n",
    ],
)
def test_months_among_their_quarters_and_years(text):
    notes = []
    signal = read(text, notes).signals.frame.v
    assert (signal.index.month.tolist(), signal.tolist()) == ([9, 10, 11], [1, 3, 2])
    assert "for longer periods" in " ".join(notes)


@pytest.mark.parametrize(
    "cells",
    ["820 ns|950 ns|1.1 us", "800|900|1.1 bn", "5 s|1 d|7 s", "900 m|800 m|1.2 b", "1|10³|5"],
)
def test_magnitudes_are_not_taken_for_flags(cells):
    with pytest.raises(ValueError, match=r"line [34]"):
        read("t,v\n" + "".join(f"{t},{cell}\n" for t, cell in enumerate(cells.split("|"))))


def test_a_raised_footnote_is_no_digit():
    assert read("t,v\n0,1.5\n1,5.3²\n2,2.5\n").signals.frame.v.tolist() == [1.5, 5.3, 2.5]


def test_one_word_among_whole_readings_is_located():
    rows = [f"{t},{t % 7}.5,{'T' if t == 20 else t % 3}" for t in range(60)]
    with pytest.raises(ValueError, match="line 22: 'T'"):
        read("\n".join(["t,temp,rain", *rows]))


@pytest.mark.parametrize(
    "text",
    [
        "Calibrated,2023-01-05,2023-02-11,2023-03-20\ntime,v,a,b\n"
        + "".join(f"{t},{v},1.5,2.5\n" for t, v in enumerate([5, 7, 6, 9])),
        "time,v,batch\n0,5,2024-W01\n1,7,2024-W01\n2,6,2024-W02\n3,9,2024-W02\n",
    ],
)
def test_dates_in_a_title_and_periods_that_label_rows(text):
    assert read(text).signals.frame.v.to_dict() == {0: 5, 1: 7, 2: 6, 3: 9}
