"""A file is read in the encoding that it was saved in, and can be written back byte for byte."""

import codecs
import lzma

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from xpinv._io.tables.text import decode

from .table_forms import CLEAN, read

UTFS = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
UNMARKED = [*UTFS, "cp1252"]


def assert_read_back(text, encoding, bom=b""):
    content = bom + text.encode(encoding)
    notes = []
    decoded = decode(content, None, notes)
    assert "".join(decoded.lines) == text
    assert decoded.encode(decoded.lines) == content
    assert bool(notes) == (encoding == "cp1252" and not text.isascii())


@pytest.mark.parametrize("encoding", UTFS)
@pytest.mark.parametrize("text", ["", "5", "°\n2\n", "温度,Ток\n1,2\n", CLEAN])
def test_a_byte_order_mark_settles_it(text, encoding):
    assert_read_back(text, encoding, bom="\ufeff".encode(encoding))


@pytest.mark.parametrize("encoding", UNMARKED)
@pytest.mark.parametrize("text", ["5\n", "1\n2\n", "v\n1.5\n", "0,1\r\n1,4\r\n", CLEAN])
def test_small_files_without_a_mark(text, encoding):
    assert_read_back(text, encoding)


@pytest.mark.parametrize("encoding", UNMARKED)
@pytest.mark.parametrize("rows", [5, 6, 500])
@pytest.mark.parametrize("name", ["débit", "Höhe", "é", "Temp °C", "T [°C]", "µm"])
def test_a_single_accent_or_sign(name, rows, encoding):
    text = f"t,{name}\n" + "".join(f"{t},{t % 7}.5\n" for t in range(rows))
    assert_read_back(text, encoding)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("rows", [2, 5, 2000])
@pytest.mark.parametrize("row", ["7\n", "3.5\n", ".5\r\n", "+1.5\t5%\n", "?,.,-,#N/A,$1.\n"])
def test_nothing_but_digits_and_punctuation(row, rows, encoding):
    assert_read_back(row * rows, encoding)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("last", ["2,é\n", "2,25°\n"])  # An odd length cannot be UTF-16.
@pytest.mark.parametrize("rows", [1000, 250_000])  # Past 10 MB, the library decodes lazily.
def test_the_only_byte_outside_ascii_is_near_the_end(rows, last, encoding):
    row = "2024-01-11 00:00:00,-1.5,1200.25,17.125,ok\r\n"
    assert_read_back(row * rows + last, encoding)


def test_a_title_does_not_name_the_encoding():
    assert_read_back("# encoding: cp1252\n" + CLEAN, "utf-8")


def test_the_option_overrules_the_guess_but_not_a_mark():
    assert decode("°C\n7\n".encode("cp850"), "cp850", []).lines == ["°C\n", "7\n"]
    assert decode(codecs.BOM_UTF8 + "°C\n7\n".encode(), "cp850", []).lines == ["°C\n", "7\n"]
    with pytest.raises(ValueError, match="line 2 is not valid utf-8"):
        decode("v\n7°\n".encode("cp1252"), "utf-8", [])


@pytest.mark.parametrize("name", ["über", "Zürich", "Gülle"])
def test_a_byte_that_windows_1252_lacks_spoils_only_the_name(name):
    content = CLEAN.replace("flow", name).encode("cp850")
    assert_array_equal(read(content).signals.frame, read(CLEAN.encode()).signals.frame)
    decoded = decode(content, None, [])
    assert decoded.encode(decoded.lines) == content
    assert name in read(content, encoding="cp850").signals.frame


def test_binary_files_are_refused(rng):
    samples = rng.normal(size=1000)
    arrays = [samples, samples.astype("f4"), np.zeros(1000), np.arange(1000)]
    for content in [lzma.compress(samples), *(array.tobytes() for array in arrays)]:
        with pytest.raises(ValueError, match="it is not text"):
            decode(content, None, [])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("text", ["T [°C]\n7\n10\n3\n", "é\n5\n", "µm\n15.5\n", "a²,b³\n2.3\n"])
def test_a_tiny_file_is_not_taken_for_utf_16(text, encoding):
    assert_read_back(text, encoding)


@pytest.mark.parametrize("encoding", UNMARKED)
@pytest.mark.parametrize("rows", [30, 2000])
@pytest.mark.parametrize("word", ["ÖÖ", "ÉÉ", "ÅÄÖ", "¤§¶"])
def test_words_that_look_like_no_language(word, rows, encoding):
    assert_read_back("".join(f"{t};{t % 13};{word}\n" for t in range(rows)), encoding)
