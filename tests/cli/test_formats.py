"""Every command on gzip, workbooks and Parquet, and on long and wide tables."""

import datetime
import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import xpinv
from xpinv._cli.sources import read_source
from xpinv._io import limits
from xpinv._io.tables.hints import Hints

from ..commands import run, saved

YEARS = np.arange(2001, 2021)
BENT = pd.DataFrame(
    {
        site: np.abs(YEARS - at) + 0.5
        for site, at in [("North", 2006), ("=South", 2012), ("Total", 2015)]
    },
    pd.Index(YEARS, name="year"),
)
GAPPY = BENT.mask(BENT.index.to_series().eq(2003), axis=0).assign(North=BENT.North)
LONG = GAPPY.melt(var_name="site", value_name="load", ignore_index=False).reset_index()
SHAPES = {
    "tall": (GAPPY.reset_index(), []),
    "long": (LONG[["site", "year", "load"]], ["--by", "site"]),
    "wide": (GAPPY.T.rename(columns=str).rename_axis("site").reset_index(), ["--wide"]),
}


def workbook(name="in.xlsx", **sheets):
    """Save lists of rows. Unlike pandas, this keeps a text like =South from being a formula."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([None if pd.isna(value) else value for value in row])
        for cell in (cell for row in sheet for cell in row if cell.data_type == "f"):
            cell.data_type = "s"
    book.save(name)
    return name


def written(frame, suffix):
    name = f"in.{suffix}"
    if suffix == "xlsx":
        return workbook(Data=[list(frame), *frame.itertuples(index=False)])
    (frame.to_parquet if suffix == "parquet" else frame.to_csv)(name, index=False)
    return name


def signals_in(name, **hints):
    return read_source(name, Hints(**hints), None, keep_table=False).frame


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "xlsx", "parquet"])
def test_every_format_and_shape_gives_the_same_signals(suffix, shape):
    frame, _ = SHAPES[shape]
    hints = {"tall": {}, "long": {"by": ("site",)}, "wide": {"wide": True}}[shape]
    name = written(frame, suffix)
    assert_frame_equal(signals_in(name, **hints), GAPPY, check_column_type=False)

    assert run("inpaint", name, *SHAPES[shape][1], "-o", f"out.{suffix}").status == 0
    filled = signals_in(f"out.{suffix}", **hints).rename(columns={"'=South": "=South"})
    assert_frame_equal(filled, BENT, check_column_type=False)


@pytest.mark.parametrize(("shape", "suffix"), [("long", "parquet"), ("wide", "xlsx")])
def test_every_command(shape, suffix):
    frame, flags = SHAPES[shape]
    name = written(frame, suffix)
    for command in ("approximate -k 3", "segment", "inpaint", "compress --max-error 1"):
        assert flags[0] in run(*command.split(), name).error

    knots = run("approximate", name, *flags, "-k", 3).table
    assert knots.signal.unique().tolist() == ["North", "'=South", "Total"]
    assert knots.position[1::3].tolist() == [2006, 2012, 2015]
    pieces = run("segment", name, *flags, "--breaks", 1, "--no-intervals").table
    assert_allclose(pieces.end[::2], [2006, 2012, 2015])
    blob = run("compress", name, *flags, "--max-error", 0.01).raw
    assert_frame_equal(xpinv.decompress(blob), GAPPY, atol=0.01, check_column_type=False)
    assert "'=South" in run("inpaint", name, *flags).table.site.tolist()


def test_a_label_gets_what_it_would_get_alone(rng):
    parts = {
        site: pd.Series(rng.normal(size=n).cumsum(), np.sort(rng.choice(500, n, replace=False)))
        for site, n in [("a", 40), ("b", 60)]
    }
    pd.concat(parts, names=["site", "time"]).rename("v").to_csv("in.csv")
    result = run("approximate", "in.csv", "--by", "site", "--max-error", 1)
    assert "for 100 samples" in result.err
    for site, knots in result.table.groupby("signal"):
        own = parts[site]
        assert set(knots.position) <= set(own.index)
        assert np.abs(np.interp(own.index, knots.position, knots.value) - own).max() <= 1 + 1e-9
    assert (
        "needs every sample"
        in run("approximate", "in.csv", "--by=site", "-k3", "--method=omp").error
    )


def test_replicates_can_make_one_trend():
    rows = [
        f"{rep},{dose},{abs(dose - 3) + shift}"
        for rep, shift in [("a", 0.5), ("b", -0.5)]
        for dose in range(8)
    ]
    saved("\n".join(["rep,dose,response", *rows]))
    assert "--x dose --repeats all" in run("segment", "in.csv").error
    arguments = ["in.csv", "--x", "dose", "--repeats", "all"]
    assert_allclose(run("segment", *arguments, "--breaks=1", "--no-intervals").table.end, [3, 7])
    assert "Only segment" in run("inpaint", *arguments).error


@pytest.mark.parametrize(
    "command", ["approximate -k 5", "inpaint", "compress --max-error 1", "segment"]
)
def test_a_signal_that_lies_down(command, rng):
    values = rng.normal(size=60).round(2)
    np.save("in.npy", values[:, None])
    assert "pass --axis 0" in run(*command.split(), "in.npy").err
    assert "pass --wide" in run(*command.split(), saved(",".join(map(str, values)))).err
    assert_array_equal(signals_in("in.csv", wide=True), values)


def test_a_workbook_as_people_keep_it():
    day = datetime.datetime(2024, 1, 31)
    rows = [
        ["Flow at the\nweir"],
        [],
        [None, "Date", "Time", "Flow", "Checked"],
        [None, None, None, "m3/s"],
        [None, day, datetime.time(9, 30), 0.1 + 0.2, True],
        [None, day, datetime.time(10), "#N/A"],
        [None, "2024-02-01", "10:30", " 1,234.5 ", False],
        [None, "Total", None, 1234.8],
    ]
    workbook(About=[["Made in", 2024]], Data=rows)
    flow = signals_in("in.xlsx")
    assert list(flow.index.strftime("%d %H:%M")) == ["31 09:30", "31 10:00", "01 10:30"]
    assert_allclose(flow, [0.3, np.nan, 1234.5], rtol=1e-15)
    rows[5][3] = "broken"
    assert "line 6: 'broken'" in run("inpaint", workbook(Data=rows)).error


def test_merged_cells_hold_for_all_their_rows():
    index = pd.MultiIndex.from_product([[2001, 2002, 2003], ["N", "S"], ["men", "women"]])
    table = pd.Series(np.arange(12) ** 2 + 0.5, index.rename(["year", "site", "sex"]), name="v")
    table.to_excel("in.xlsx")
    assert "--by site --by sex" in run("inpaint", "in.xlsx").error
    assert_array_equal(signals_in("in.xlsx", by=("site,sex",)), table.unstack(["site", "sex"]))


def test_a_flag_right_of_the_last_year():
    rows = [["geo", 2001, None, 2002, None, 2003], ["AT", 1.5, None, 4, "e", 2, "p"]]
    assert signals_in(workbook(Data=rows), wide=True).to_dict() == {2001: 1.5, 2002: 4, 2003: 2}


def test_a_formula_without_a_value_is_no_gap():
    table = pd.DataFrame({"t": range(4), "v": [1, np.nan, 5, 2], "twice": "=2*B2"})
    table.to_excel("in.xlsx", index=False, engine="openpyxl")
    assert "Left out 'twice'" in run("inpaint", "in.xlsx", "-o", "out.xlsx").err
    assert [cell.value for cell in openpyxl.load_workbook("out.xlsx").active[3]] == [1, 3, "=2*B2"]
    table.assign(v=[1, "=B2", 5, 2]).to_excel("in.xlsx", index=False, engine="openpyxl")
    assert "line 3: 'a formula" in run("inpaint", "in.xlsx").error


def test_choosing_a_sheet():
    name = workbook(**{"2023": [[1], [5], [2]], "Next year": [[7], [3], [9]]})
    assert "'2023', 'Next year'. Choose one with --sheet" in run("inpaint", name).error
    for wish, first in [("2023", 1), ("next YEAR", 7), ("2", 7)]:
        assert signals_in(name, sheet=wish)[0] == first
    assert "--sheet '3' is no sheet" in run("inpaint", name, "--sheet", 3).error


def test_a_filled_workbook_keeps_its_other_sheets_and_its_text():
    name = workbook(Notes=[["=1+1"]], Data=[["t", "v", "note"], [0, 1, "=A1"], [1, None], [2, 5]])
    assert run("inpaint", name, "-o", "out.xlsx").status == 0
    book = openpyxl.load_workbook("out.xlsx")
    assert book["Data"]["B3"].value == 3
    assert {(cell.value, cell.data_type) for cell in (book["Notes"]["A1"], book["Data"]["C2"])} == {
        ("=1+1", "s"),
        ("=A1", "s"),
    }
    assert run("inpaint", name).raw == b"t,v,note\n0,1,'=A1\n1,3,\n2,5,\n"


@pytest.mark.parametrize("n", [5, 3000])
@pytest.mark.parametrize(
    "index",
    [
        lambda n: pd.date_range("2024-03-30", periods=n, freq="7h", tz="Europe/Berlin", name="at"),
        lambda n: pd.date_range("2024-01-01", periods=n, freq="1001ns", name="at"),
        lambda n: pd.timedelta_range(0, periods=n, freq="90min", name="elapsed"),
        lambda n: pd.RangeIndex(1900, 1900 + n, name="year"),
        lambda n: pd.Index(2**60 + np.arange(n), name="time"),
    ],
)
def test_parquet_from_pandas_keeps_every_digit_and_its_index(rng, index, n):
    frame = pd.DataFrame(rng.normal(size=(n, 2)) * [1e-12, 1e9], index(n), ["a", "b"])
    frame = frame.astype({"b": "float32"})
    frame.iloc[2] = np.nan
    frame.to_parquet("in.parquet")
    found = signals_in("in.parquet")
    assert_array_equal(found, frame)
    assert list(found.index) == list(frame.index)
    assert str(getattr(found.index, "tz", None)) == str(getattr(frame.index, "tz", None))


def test_parquet_has_no_notes_and_may_have_any_index():
    frame = pd.DataFrame(
        {"pos": [0.5, 1, 4, 5], "v": [3, 1, 2, np.nan], "note": "#1"}, [2, 3, 7, 9]
    )
    frame.to_parquet("in.parquet")
    assert signals_in("in.parquet").index.tolist() == [0.5, 1, 4, 5]
    for name in ("month", None):
        months = pd.period_range("2024-01", periods=4, freq="M", name=name)
        frame[["note", "v"]].set_axis(months).to_parquet("in.parquet")
        assert signals_in("in.parquet").index.tolist() == months.to_timestamp().tolist()


def test_parquet_with_other_types():
    days = [datetime.date(2024, 1, day) for day in (1, 2, 4)]
    columns = {"day": days, "count": [1, None, 2], "tags": [[1], [], None], "ok": [True] * 3}
    pq.write_table(pa.table(columns), "in.parquet")
    result = run("inpaint", "in.parquet", "-o", "out.parquet")
    assert "'tags'" in result.err
    assert pq.read_table("out.parquet").to_pydict() == columns | {
        "count": [1, pytest.approx(4 / 3), 2]
    }
    pd.DataFrame({"v": pd.array([1, None, 2], "Int64")}).to_parquet("in.parquet")
    assert run("inpaint", "in.parquet", "-o", "out.parquet").status == 0
    assert pd.read_parquet("out.parquet").v.tolist() == [1, 1.5, 2]


@pytest.mark.parametrize("suffix", ["csv.gz", "xlsx", "parquet"])
def test_a_pipe_and_a_file_that_is_cut_off(suffix):
    content = Path(written(GAPPY.reset_index(), suffix)).read_bytes()
    assert len(run("inpaint", stdin=content).table) == 20
    assert "damaged" in run("inpaint", saved(content[:-9])).error


def test_a_packed_array():
    np.save(stream := io.BytesIO(), [1, np.nan, 3])
    result = run("inpaint", saved(gzip.compress(stream.getvalue())))
    assert np.load(io.BytesIO(result.raw)).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("suffix", "limit", "reader"),
    [
        ("csv.gz", "TEXT_BYTES", (gzip, "open")),
        ("xlsx", "WORKBOOK_BYTES", (zipfile.ZipFile, "open")),
        ("parquet", "PARQUET_CELLS", (pq.ParquetFile, "read")),
    ],
)
def test_limits_are_checked_before_unpacking(monkeypatch, suffix, limit, reader):
    name = written(pd.DataFrame({"v": np.zeros(2000)}), suffix)
    monkeypatch.setattr(limits, limit, 1500)
    monkeypatch.setattr(*reader, lambda *_, **__: pytest.fail("it was unpacked"))
    assert "over 1,500" in run("inpaint", name).error


def test_limits_hold_for_files_that_understate_their_size(monkeypatch):
    monkeypatch.setattr(limits, "TEXT_BYTES", 5000)
    joined = gzip.compress(b"1\n" * 9000) + gzip.compress(b"2\n")
    assert "unpacks to over 5,000" in run("inpaint", saved(joined)).error
    pq.write_table(pa.table({"v": [1.5] * 99, "note": ["long" * 25] * 99}), "in.parquet")
    assert "unpacks to over 5,000" in run("inpaint", "in.parquet").error


@pytest.mark.parametrize(
    ("suffix", "options", "message"),
    [
        ("csv", "--sheet 1", "not a workbook, so --sheet"),
        ("xlsx", "--separator ;", "a workbook, so --separator"),
        ("parquet", "--no-header", "Parquet file, so --header"),
        ("csv", "-o out.xlsx", "no .xlsx file. Pass -o FILE.csv"),
        ("xlsx", "-o out.parquet", "FILE.xlsx or FILE.csv"),
        ("csv", "--wide --x year", "Leave --x out"),
    ],
)
def test_options_that_do_not_apply(suffix, options, message):
    assert message in run("inpaint", written(GAPPY.reset_index(), suffix), *options.split()).error
