"""The table reader on random tables, whole and damaged."""

import csv
import itertools

import numpy as np
import pandas as pd
from numpy import nan
from numpy.testing import assert_array_equal

from xpinv._io.tables import bulk
from xpinv._io.tables.hints import Hints
from xpinv._io.tables.rewrite import with_gaps_filled

from .table_forms import FORMS, read


def test_random_tables_in_random_dialects(rng):
    for _ in range(150):
        rows = rng.integers(14, 40)
        width = rng.integers(1, 4)
        digits = rng.choice([1, 2, 4])
        values = np.round(rng.normal(size=(rows, width)) * 10.0 ** rng.integers(0, 6), digits)
        values[1:][rng.random((rows - 1, width)) < 0.1] = nan
        index = pd.Timestamp("1999-12-05") + pd.to_timedelta(
            rng.integers(1500, 3000, rows).cumsum(), "m"
        )
        separator, decimal = rng.choice([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"])
        table = pd.DataFrame(values, index.rename("when")).add_prefix("v")
        direction = rng.choice([1, -1])
        text = table[::direction].to_csv(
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


def test_damaged_files_give_a_table_or_a_message(rng):
    """Also, a message is ours: one line that ends with a full stop."""
    pieces = [*'",;\t\n\r .-+:/#eE019_\0', "NA", "inf", "é", "1e999", "9" * 30, "2024-01-01", "Z"]
    forms = [form for form in FORMS.values() if isinstance(form, str)]
    messages = []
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


def test_the_short_cut_agrees_with_the_careful_reader_or_steps_aside(rng, monkeypatch):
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
        if rng.random() < 0.3:
            frame["spare"] = nan
        text = "Title\n" + frame.to_csv(
            sep=separator, decimal=decimal, index=index is not None, index_label="time"
        )
        at = rng.integers(1600, len(text) + 1)
        content = (text[:at] + rng.choice(pieces) + text[at:]).encode()
        quick_notes = []
        quick = bulk.read_bulk(content, Hints(), quick_notes)
        if quick is None:
            continue
        taken += 1
        careful_notes = []
        careful = read(content, careful_notes).signals
        pd.testing.assert_frame_equal(quick.frame, careful.frame, rtol=1e-15)
        assert quick.describe() == careful.describe()
        assert quick_notes == careful_notes
    assert 40 < taken < 160
