"""Long and wide tables: the message without their flag, and the signals with it."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from xpinv._io import limits
from xpinv._io.tables.rewrite import with_gaps_filled

from .table_forms import read

YEARS = list(range(2001, 2007))
SITES = ["North", "NA", "Total"]  # NA is Namibia, and a label like any other.
LOADS = np.array([[5.5, 3, 8, 1, 9, 2], [4, 7.25, nan, 2, 6, 1], [9.5, 3, 8, 12, 7, 4]])
WIDE = pd.DataFrame(LOADS, pd.Index(SITES, name="site"), pd.Index(YEARS, name="year"))
LONG = pd.DataFrame({"site": np.repeat(SITES, 6), "year": YEARS * 3, "load": LOADS.ravel()})


def as_csv(frame, **options):
    return frame.to_csv(index=False, **options)


LONG_FORMS = {
    "by site": as_csv(LONG),
    "by year": as_csv(LONG.sort_values("year", kind="stable")),
    "newest first": as_csv(LONG.sort_values("year", kind="stable", ascending=False)),
    "shuffled": as_csv(LONG.sample(frac=1, random_state=1)),
    "label last": as_csv(LONG[["load", "year", "site"]]),
    "semicolons": as_csv(LONG, sep=";", decimal=","),
    "x without a known name": as_csv(LONG.rename(columns={"year": "REF"})),
    "titles and notes": f"Loads\n\n{as_csv(LONG)}\nSource: a utility\n",
    "a last total": as_csv(LONG) + "Total,,93.25\n",
    "labels in other forms": as_csv(LONG).replace("North,2003", " Ｎorth\0,2003"),
    "a row left out": as_csv(LONG.dropna()),
    "row numbers": LONG.to_csv(),
    "a coarser label first": as_csv(LONG.assign(zone=["a"] * 12 + ["b"] * 6).iloc[:, [3, 0, 1, 2]]),
    "a number for each label": as_csv(LONG.assign(height=np.repeat([3, 9, 4], 6))),
    "a date of export": as_csv(LONG.assign(updated="15/03/24 23:00:00")),
    "merged cells": as_csv(LONG.assign(site=LONG.site.mask(LONG.site.duplicated()))),
}


@pytest.mark.parametrize("content", LONG_FORMS.values(), ids=LONG_FORMS)
def test_a_long_table(content):
    with pytest.raises(ValueError, match=r"long table.*Pass --by site for") as refusal:
        read(content)
    assert "mean" not in str(refusal.value)
    frame = read(content, by=("site",)).signals.frame
    assert sorted(frame) == sorted(SITES)
    assert frame.index.tolist() == YEARS
    assert_array_equal(frame[SITES].T, LOADS)


def test_labels_that_differ_in_case_stay_apart_with_a_note():
    notes = []
    text = as_csv(LONG).replace("North,2003", "NORTH,2003")
    assert read(text, notes, by=("site",)).signals.frame.shape == (6, 4)
    assert "'North' and 'NORTH'" in " ".join(notes)


def test_labels_that_are_numbers_keep_their_spelling():
    text = "time,sensor,v\n" + "".join(
        f"2024-01-0{day},{sensor},{day * day + int(sensor)}\n"
        for day in range(1, 5)
        for sensor in ("007", "12")
    )
    with pytest.raises(ValueError, match="--by sensor"):
        read(text)
    frame = read(text, by=("sensor",)).signals.frame
    assert frame.to_dict("list") == {"007": [8, 11, 16, 23], "12": [13, 16, 21, 28]}


def test_several_labels_and_several_measurements():
    both = pd.concat([LONG.assign(kind="a"), LONG.assign(kind="b", load=-LONG.load)])
    text = as_csv(both.assign(peak=2 * both.load).rename(columns={"kind": "the kind"}))
    for given in ((), ("site",)):
        with pytest.raises(ValueError, match="--by site --by 'the kind' for"):
            read(text, by=given)
    frame = read(text, by=("site,the kind",)).signals.frame
    assert frame.shape == (6, 12)
    assert_array_equal(frame["NA, b: peak"], -2 * LOADS[1])
    assert "NA, b" in read(text, by=("site", "4"), columns=("peak",)).signals.frame


def test_each_label_has_its_own_times():
    text = "id,time,v\na,0,1\nb,1,5\na,2,2\nb,3,\na,4,4\n"
    notes = []
    assert len(read(text, notes).signals.frame.columns) == 1
    assert "--by id" in " ".join(notes)
    signals = read(text, by=("id",)).signals
    assert_array_equal(signals.frame.T, [[1, nan, 2, nan, 4], [nan, 5, nan, nan, nan]])
    assert signals.n_samples == 5
    assert "with 1 missing" in signals.describe()


def test_labels_that_look_like_comments_or_totals():
    table = LONG.replace({"North": "#1"}).assign(load=LONG.load.mask(LONG.year == 2001))
    frame = read(as_csv(table), by=("site",)).signals.frame
    assert list(frame) == ["#1", "NA", "Total"]
    assert_array_equal(frame.T.iloc[:, 1:], LOADS[:, 1:])


def test_a_signal_may_end_in_gaps():
    frame = read("run,v\na,1\na,5\na,2\nb,7\nb,3\nb,\n", by=("run",)).signals
    assert (frame.frame.shape, frame.n_samples) == ((3, 2), 6)
    assert "Z" in read(WIDE.to_csv() + "Z" + ",NA" * 6, wide=True).signals.frame


def test_a_part_of_the_time_is_no_label():
    rows = [f"{day},{hour},{day * hour % 7}.5" for day in range(1, 5) for hour in range(6)]
    assert len(read("\n".join(["day,hour,v", *rows])).signals.frame) == 24


def test_a_long_table_without_x():
    frame = read("run,v\na,1\nb,7\na,5\nb,3\na,2\n", by=("run",)).signals.frame
    assert_array_equal(frame.T, [[1, 5, 2], [7, 3, nan]])


def test_x_that_repeats_within_a_label():
    text = "id,time,v\na,0,1\na,1,2\na,1,4\nb,0,7\nb,1,8\n"
    with pytest.raises(ValueError, match=r"line 4.*from line 3.*--repeats"):
        read(text, by=("id",))
    assert_array_equal(read(text, by=("id",), repeats="mean").signals.frame.T, [[1, 3], [7, 8]])
    frame = read(text, by=("id",), x_may_repeat=True).signals.frame
    assert frame.index.tolist() == [0, 1, 1]
    assert_array_equal(frame.T, [[1, 2, 4], [7, 8, nan]])


def test_labels_are_merged_or_ignored_on_request():
    merged = read(as_csv(LONG), x="year", repeats="mean").signals.frame
    assert_array_equal(merged.load, WIDE.mean())
    assert len(read(as_csv(LONG), no_x=True).signals.frame) == 18


@pytest.mark.parametrize(
    ("content", "hints", "message"),
    [
        (as_csv(LONG).replace("NA,2002", ",2002"), {}, "line 9 has no label in 'site'"),
        (as_csv(LONG), {"by": ("place",)}, "--by 'place' is no column"),
        (as_csv(LONG), {"columns": ("site",)}, "both a label and a signal"),
        (as_csv(LONG), {"x": "site"}, "both a label and x"),
    ],
)
def test_bad_labels(content, hints, message):
    with pytest.raises(ValueError, match=message):
        read(content, **{"by": ("site",)} | hints)


def test_labels_with_too_many_positions_between_them(monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 200)
    text = "id,time,v\n" + "".join(f"s{row % 10},{row},1.5\n" for row in range(40))
    with pytest.raises(ValueError, match="10 signals have 40 positions"):
        read(text, by=("id",))


def headed(spelling):
    return WIDE.rename(columns=spelling.format).to_csv()


WIDE_FORMS = {
    "plain": WIDE.to_csv(),
    "titles and codes": "Source,WDI\nUpdated,2024-01-31\n\n"
    + WIDE.assign(Code=["N", "X", "T"])[["Code", *YEARS]].to_csv().replace("\n", ",\n"),
    "no corner": WIDE.rename_axis(None).to_csv(),
    "newest first": WIDE[YEARS[::-1]].to_csv(sep="\t"),
    "semicolons": WIDE.to_csv(sep=";", decimal=","),
    "numbers beside the labels": WIDE.assign(Lat=[1.5, -3, 2])[["Lat", *YEARS]].to_csv(),
    "a column of totals": WIDE.assign(Total=WIDE.sum(axis=1)).to_csv(),
    "notes below": WIDE.to_csv(na_rep="..") + ",,,,,,\nData from: a bank,,,,,,\n",
    "flags": WIDE.to_csv(sep="\t", na_rep=": c").replace("7.25", "7.25 ep").replace("\t", " \t"),
    **{
        spelling: headed(spelling)
        for spelling in ("X{}", "Population {}", "{}p", "{}²", "{0} [YR{0}]", "{}.0")
    },
}


@pytest.mark.parametrize("content", WIDE_FORMS.values(), ids=WIDE_FORMS)
def test_a_wide_table(content):
    with pytest.raises(ValueError, match=r"wide table.*Pass --wide"):
        read(content)
    frame = read(content, wide=True).signals.frame
    assert list(frame) == SITES
    assert frame.index.tolist() == YEARS
    assert_array_equal(frame.T, LOADS)


@pytest.mark.parametrize(
    "spelling", ["{}-03-01", "3/1/{}", "{}M03", "Mar {}", "Persons {}M03", "{}03"]
)
def test_a_header_of_dates(spelling):
    with pytest.raises(ValueError, match="Pass --wide"):
        read(headed(spelling))
    frame = read(headed(spelling), wide=True, day_first=False).signals.frame
    assert frame.index.tolist() == [pd.Timestamp(year, 3, 1) for year in YEARS]
    assert_array_equal(frame.T, LOADS)


def test_a_header_of_years_is_no_signal():
    with pytest.raises(ValueError, match="a header, but no rows"):
        read("Name,1990,1991,1992\n", wide=True)


def test_decades_without_a_value():
    frame = WIDE.reindex(columns=range(1900, 2007))
    assert_array_equal(read(frame.to_csv(), wide=True).signals.frame.T, frame)


@pytest.mark.parametrize(
    ("content", "x", "names"),
    [
        ("sample,400,402.5,410\na,3,1,2\nb,5,9,6\n", [400, 402.5, 410], ["a", "b"]),
        ("s,-1e-1,+.5,2\na,3,1,2\nb,5,9,6\n", [-0.1, 0.5, 2], ["a", "b"]),
        ('s,500,"1,000","1,500"\na,3,1,2\nb,5,9,6\n', [500, 1000, 1500], ["a", "b"]),
        ("s,0 min,5 min,30 min\na,3 kg,1 kg,2 kg\nb,$5,$9,$6\n", [0, 5, 30], ["a", "b"]),
        ("id,POP2010,POP2011,POP2020\n17,3,1,2\n4,5,9,6\n", [2010, 2011, 2020], ["17", "4"]),
        ("Year,Jan,Feb,Mar\n1950,3,1,2\n1951,5,9,6\n", [0, 1, 2], ["1950", "1951"]),
        ("3,1,2\n5,9,6\n", [0, 1, 2], ["line 1", "line 2"]),
        ("a,b,1990,1991,1992\n,US,3,1,2\nNY,US,5,9,6\n", [1990, 1991, 1992], ["line 2", "NY"]),
        ("a,1990,1995,2007\nx,3,1,2\nx,5,9,6\n", [1990, 1995, 2007], ["x (line 2)", "x (line 3)"]),
    ],
)
def test_other_headers_and_labels(content, x, names):
    frame = read(content, wide=True).signals.frame
    assert (frame.index.tolist(), list(frame)) == (x, names)
    assert_array_equal(frame.T, [[3, 1, 2], [5, 9, 6]])


def test_a_first_row_that_may_be_positions():
    text = "1,2,4\n0,3,9\n2,5,6\n"
    with pytest.raises(ValueError, match=r"line 1 .*--header or --no-header"):
        read(text, wide=True)
    assert read(text, wide=True, header=True).signals.frame.index.tolist() == [1, 2, 4]
    assert read(text, wide=True, header=False).signals.frame.shape == (3, 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("s,5 min,30 min,60 s\na,3,1,2\nb,5,9,6\n", "mixes the units"),
        (WIDE.to_csv() + "\nLand,1990,1991,1992\nd,3,1,2\n", "line 6 begins a second table"),
    ],
)
def test_headers_that_disagree(content, message):
    with pytest.raises(ValueError, match=message):
        read(content, wide=True)


def test_quarters_in_a_header_with_their_years():
    frame = read("s,2019,2019K1,2019K2,2019K3\na,6,3,1,2\nb,20,5,9,6\n", wide=True).signals.frame
    assert (frame.index.month.tolist(), frame.a.tolist()) == ([1, 4, 7], [3, 1, 2])


def test_choosing_among_the_rows():
    text = WIDE_FORMS["titles and codes"]
    assert list(read(text, wide=True, by=("code",)).signals.frame) == ["N", "X", "T"]
    assert list(read(text, wide=True, columns=("total,1",)).signals.frame) == ["Total", "North"]
    with pytest.raises(ValueError, match="'2003' is no signal"):
        read(text, wide=True, columns=("2003",))


def test_years_as_signals():
    notes = []
    frame = read("Week,2019,2020,2021\n1,5,6,7\n2,3,9,1\n3,4,4,4\n", notes).signals.frame
    assert list(frame) == ["2019", "2020", "2021"]
    assert "--wide" in " ".join(notes)
    assert_array_equal(read(WIDE.to_csv(), wide=False).signals.frame, LOADS[:2])


@pytest.mark.parametrize("header", ["", "a,b,c\n"])
def test_readings_near_2000_are_no_years(header):
    frame = read(header + "1999,2000,2001\n2003,1998,2002\n1997,2004,1996\n").signals.frame
    assert frame.size + len(frame) * (frame.index.name is not None) == 9


def test_values_near_2000_under_years():
    text = "site,2001,2002,2003\na,1998,2050,2010\nb,1900,1950,1940\n"
    with pytest.raises(ValueError, match="--wide"):
        read(text)
    assert_array_equal(read(text, wide=True).signals.frame.a, [1998, 2050, 2010])


@pytest.mark.parametrize(
    ("content", "hints"),
    [(LONG_FORMS["shuffled"], {"by": ("site",)}), (WIDE_FORMS["newest first"], {"wide": True})],
)
def test_filling_a_gap_changes_that_cell_alone(content, hints):
    table = read(content, **hints)
    filled = with_gaps_filled(table, table.signals.frame.fillna(77).to_numpy())
    assert filled.decode() == re.sub(r"(?<=,)\n|(?<=\t)\t", lambda gap: "77" + gap[0], content)
