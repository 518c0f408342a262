"""The commands, from their arguments to what they print and write."""

import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import image
from numpy.testing import assert_allclose, assert_array_equal

import xpinv
from xpinv._cli import knots, setting, sources
from xpinv._inputs.read_problem import read_problem
from xpinv._io import limits
from xpinv._io.tables.hints import Hints

from ..commands import run, saved

CO2 = Path(xpinv.__file__).parent / "_data" / "co2_weekly.csv"
TWO = "t,a,=b\n" + "".join(f"{t / 2},{abs(t - 3)},{2 * abs(t - 6)}\n" for t in range(10))
COMMAND = [sys.executable, "-m", "xpinv"]


@pytest.mark.parametrize(
    ("name", "options", "spelling"),
    [
        ("co2_weekly.csv", {}, "%Y%m%d"),
        ("brent_daily_eia.csv", {"skiprows": 4}, "%m/%d/%Y"),
        ("nab_traffic_speed_7578.csv", {}, "ISO8601"),
    ],
)
def test_real_files_need_no_option_but_knots(real_file, name, options, spelling):
    series = pd.read_csv(real_file(name), index_col=0, **options).iloc[:, 0]
    series.index = pd.to_datetime(series.index.astype(str), format=spelling)
    expected = xpinv.approximate(series.sort_index(), 40)
    result = run("approximate", real_file(name), "--knots", 40)
    assert list(result.table) == ["knot", "position", "value"]
    assert len(result.table) == 40
    assert_array_equal(pd.to_datetime(result.table.position), expected.positions)
    assert_allclose(result.table.value, expected.values)
    for told in (f"x is {series.index.name!r}", f"rmse {expected.rmse:.4g}", "compression"):
        assert told in result.err


def test_columns_are_signals_or_share_their_knots():
    own = run("approximate", saved(TWO), "--max-error", 1e-9).table
    assert own.signal.tolist() == ["a"] * 3 + ["'=b"] * 3
    assert own.position.tolist() == [0, 1.5, 4.5, 0, 3, 4.5]
    shared = run("approximate", "in.csv", "--rmse", 1e-9, "--shared-knots").table
    assert shared.knot.tolist() == [0, 3, 6, 9] * 2
    for wish in ("=B", "3"):
        assert run("approximate", "in.csv", "-k", 3, "-c", wish).table.value.tolist() == [12, 0, 6]
    assert run("approximate", "in.csv", "-k", 3, "-c", "a", "--no-x").table.position[1] == 3


def test_options_reach_the_library(rng):
    signals = rng.normal(size=(30, 2))
    np.save("in.npy", signals)
    model = {"operator": "biharmonic", "boundary": "periodic", "axis": 0}
    flags = [f"--{name}={value}" for name, value in model.items()]
    for more, expected in [
        (["--effort=fast"], xpinv.approximate(signals, 4, effort="fast", **model)),
        (["--method=omp"], xpinv.omp(signals, 4, **model)),
    ]:
        table = run("approximate", "in.npy", "-k", 4, *flags, *more).table
        assert_allclose(table.value, expected.values.ravel())


def test_the_pursuit_stops_at_an_error(rng):
    walk = rng.normal(size=60).cumsum()
    np.save("in.npy", walk)
    arguments = ["approximate", "in.npy", "--method=omp", "--rmse", 0.5]
    assert_array_equal(run(*arguments).table.knot, xpinv.omp(walk, rmse=0.5).knots)
    capped = run(*arguments, "-k", 2)
    assert len(capped.table) == 2
    assert "The target was missed" in capped.err


@pytest.mark.backends("cupy", "torch")
def test_another_back_end(xp):
    arguments = ["approximate", saved(TWO), "-k", 3, "--effort", "fast"]
    pd.testing.assert_frame_equal(
        run(*arguments, "--backend", xp.name).table, run(*arguments).table
    )
    assert run("inpaint", CO2, "--backend", xp.name).table.co2.notna().all()


def test_standard_input_and_a_mapped_array(monkeypatch):
    np.save("in.npy", np.abs(np.arange(9, dtype=">i2") - 4))
    seen = []
    monkeypatch.setattr(knots, "read_problem", lambda **k: seen.append(k) or read_problem(**k))
    for file, stdin in [
        ("in.npy", None),
        ("-", Path("in.npy").read_bytes()),
        ("-", "\n".join("432101234")),
    ]:
        assert run("approximate", file, "-k", 3, stdin=stdin).table.knot.tolist() == [0, 4, 8]
    assert isinstance(seen[0]["signals"], np.memmap)


@pytest.mark.parametrize(
    ("least", "wish", "expected"), [(21, "", "numpy"), (20, "", "auto"), (21, "numpy", "auto")]
)
def test_a_small_job_stays_on_the_cpu(monkeypatch, least, wish, expected):
    seen = []
    monkeypatch.setattr(knots, "read_problem", lambda **k: seen.append(k) or read_problem(**k))
    monkeypatch.setattr(setting, "_LEAST_FOR_A_GPU", least)
    monkeypatch.setenv("XPINV_BACKEND", wish)
    assert run("approximate", saved(TWO), "-k", 3, "--effort", "fast").status == 0
    assert seen[0]["backend"] == expected


def test_the_commands_keep_jax_from_reserving_the_gpu(monkeypatch):
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE")
    run("--help")
    assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"


@pytest.mark.parametrize(
    "content",
    [
        "t,v\n0,\n1,\n2,\n",
        "pos;v\n0;NA\n1;NA\n3;NA\n",
        "time,v\n3,\n1,\n2,\n",
        "id,t,v\n1,0,\n2,5,\n3,7,\n",
        "v,t\n,0\n,1\n,2\n",
    ],
)
@pytest.mark.parametrize("command", [["approximate", "-k", 2], ["inpaint"]])
def test_x_is_not_fitted_in_place_of_an_empty_signal(content, command):
    assert "'v' has no values" in run(*command, saved(content)).error


def test_an_empty_column_beside_a_signal_is_left_out():
    assert run("approximate", saved("v,w\n1,\n5,\n2,\n"), "-k", 3).table.value[1] == 5
    assert run("approximate", saved("count,notes\n1,\n5,\n6,\n"), "-k", 3).table.value[1] == 5
    assert run("approximate", saved("t,v\n0,\n1,\n2,\n"), "-k", 3, "-c", 1).table.value[1] == 2


@pytest.mark.parametrize("separator", [",", ";"])
def test_a_large_table_keeps_every_digit(rng, separator):
    values = rng.normal(size=5000) * 10.0 ** rng.integers(-20, 9, 5000)
    cells = [np.format_float_positional(value, trim="0") for value in values]
    text = "t,v\n" + "".join(f"{t},{cell}\n" for t, cell in enumerate(cells))
    saved(text if separator == "," else text.replace(",", ";").replace(".", ","))
    assert_array_equal(
        sources.read_source("in.csv", Hints(), None, keep_table=False).signals, values
    )


@pytest.mark.parametrize("rows", [3, 5000])
def test_integers_that_a_float_rounds_get_a_note(rows):
    text = "t,v\n" + "".join(f"{t},{1_700_000_000_000_000_001 + t}\n" for t in range(rows))
    assert "more digits than a float" in run("approximate", saved(text), "-k", 2).err


def test_from_a_file_to_a_fit_and_back():
    assert (
        run("approximate", CO2, "--max-error", 1, "-o", "fit.npz", "--plot", "fit.png").raw == b""
    )
    assert image.imread("fit.png").std() > 0.05
    back = run("reconstruct", "fit.npz").table
    original = pd.read_csv(CO2)
    assert list(back) == ["date", "co2"]
    assert_array_equal(back.date.str.replace("-", "").astype(int), original.date)
    assert (back.co2 - original.co2).abs().max() <= 1
    assert run("reconstruct", "fit.npz", "-o", "back.npy").status == 0
    assert_array_equal(np.load("back.npy"), back.co2)


@pytest.mark.parametrize(
    "content",
    [
        TWO.replace("=b", "'=b"),
        "time,v\n2024-01-01 00:00:00+02:00,1\n2024-01-01 06:00:00+02:00,2\n",
        "time,v\n23:59:59.5,1\n23:59:59.75,2\n",
        "v\n1\n4\n2\n",
    ],
)
@pytest.mark.parametrize("method", ["approximate", "omp"])
def test_an_exact_fit_gives_the_table_back(content, method):
    assert (
        run("approximate", saved(content), "-k", 10, "--method", method, "-o", "f.npz").status == 0
    )
    expected = pd.read_csv(io.StringIO(content))
    back = run("reconstruct", "f.npz").table
    pd.testing.assert_frame_equal(back, expected, check_dtype=False, check_exact=False)


def test_a_batch_of_arrays_comes_back_as_columns(rng):
    fit = xpinv.omp(rng.normal(size=(2, 3, 8)), 2)
    fit.save("fit.npz")
    assert_array_equal(run("reconstruct", "fit.npz").table.signal_1_2, fit.reconstruct()[1, 2])


def test_inpaint_leaves_the_other_cells_as_they_were():
    before = "Log\r\nZeit;Ort;T °C;@b\r\n"
    before += '04.01.2024;"a;b";4,00;1\r\n02.01.2024;ü;NA\r\n01.01.2024;;-0,50;4\r\n'
    after = before.replace("NA", "1;3").replace("@b", "'@b")
    result = run("inpaint", saved(before.encode("cp1252")))
    assert result.raw == after.encode("cp1252")
    assert "Filled 2 gaps" in result.err


@pytest.mark.parametrize(
    ("bom", "encoding"),
    [
        *(("\ufeff", utf) for utf in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")),
        *(("", unmarked) for unmarked in ("utf-8", "utf-16-le", "utf-16-be", "cp1252")),
    ],
)
def test_inpaint_writes_a_file_in_its_own_encoding(bom, encoding):
    before = bom + "time,Temp °C\r\n0,1.5\r\n1,NA\r\n2,3.5\r\n"
    after = before.replace("NA", "2.5")
    assert run("inpaint", saved(before.encode(encoding))).raw == after.encode(encoding)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_large_table_may_leave_ascii_in_its_last_row(encoding):
    rows = "".join(f"{t},{t % 7}.5,ok\n" for t in range(20_000))
    saved(f"t,v,note\n{rows}20000,1.5,arrêt\n".encode(encoding))
    source = sources.read_source("in.csv", Hints(), None, keep_table=False)
    assert len(source.signals) == 20_001
    assert ("Windows-1252" in " ".join(source.notes)) == (encoding == "cp1252")


def test_inpaint_an_array():
    np.save("in.npy", np.array([[1, np.nan, 3], [np.nan] * 3], "f4"))
    assert "3 are left" in run("inpaint", "in.npy", "-o", "out.npy").err
    assert_array_equal(np.load("out.npy"), np.array([[1, 2, 3], [np.nan] * 3], "f4"), strict=True)


def test_a_whole_step_gives_integers():
    printed = run("approximate", saved("v\n1.2\n7.9\n3.1\n"), "--max-error=0.5", "--step=1").raw
    assert printed == b"knot,position,value\n0,0,1\n1,1,8\n2,2,3\n"


def test_a_missed_target_is_told():
    assert "missed" in run("approximate", saved(TWO), "-k", 2, "--rmse", 0.01).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("approximate in.csv", "pass --knots, --rmse or --max-error"),
        ("approximate in.csv -k 0", "--knots"),
        ("approximate in.csv --rmse nan", "rmse must be a finite number"),
        ("approximate in.csv --knot 3", "--knots"),
        ("approximate nowhere.csv -k 3", "nowhere.csv: No such file"),
        ("approximate . -k 3", "directory"),
        ("approximate in.csv -k 3 -o in.csv", "is the input"),
        ("approximate in.csv -k 3 -o link.csv", "is the input"),
        ("inpaint in.csv -o ./in.csv", "is the input"),
        ("approximate in.csv -k 3 -o out.xlsx", "must end in .csv or .npz"),
        ("approximate in.csv -k 3 -o out.csv --plot no/p.png", "folder that does not exist"),
        ("approximate in.csv -k 3 -c nope", "'nope' is no column. Choose from 't', 'a'"),
        ("approximate in.csv -k 3 --x a -c a", "both x and a signal"),
        ("approximate in.csv -k 3 --encoding rot13", "--encoding"),
        ("approximate in.csv --max-error 1 --method omp", "--method omp takes --knots"),
        ("approximate in.csv --method omp", "pass --knots or --rmse"),
        (f"approximate {CO2.name} -k 3 --method omp", "Line 8 has a gap"),
        ("approximate in.csv -k 3 --boundary periodic --period long", "--period"),
        ("approximate cut.npy -k 3", "ends before"),
        ("approximate objects.npy -k 3", "pickled"),
        ("reconstruct in.csv", "not a whole xpinv fit"),
    ],
)
def test_bad_input_gives_one_line_and_writes_nothing(arguments, message):
    os.link(saved(TWO), "link.csv")
    saved(CO2.read_bytes(), CO2.name)
    np.save("objects.npy", np.array([print], object))
    np.save("cut.npy", np.zeros(99))
    os.truncate("cut.npy", 200)
    files = sorted(os.listdir())
    assert message in run(*arguments.split()).error
    assert sorted(os.listdir()) == files
    assert Path("in.csv").read_text() == TWO


@pytest.mark.parametrize(
    ("limit", "arguments"),
    [
        ("TEXT_BYTES", "approximate in.csv -k 3"),
        ("TEXT_BYTES", "approximate - -k 3"),
        ("SAMPLES", "approximate in.npy -k 3"),
        ("SAMPLES", "reconstruct fit.npz -o out.npy"),
        ("VALUES", "reconstruct fit.npz -o out.npy"),
    ],
)
def test_limits(monkeypatch, limit, arguments):
    saved(TWO)
    np.save("in.npy", np.zeros(9))
    xpinv.omp(np.zeros(9), 1).save("fit.npz")
    monkeypatch.setattr(limits, limit, 7)
    assert " 7" in run(*arguments.split(), stdin=TWO).error


def test_a_failure_while_writing_leaves_the_old_output(monkeypatch):
    def fail(frame, file):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(knots, "write_csv", fail)
    result = run(
        "approximate", saved(TWO), "-k", 3, "-o", saved("old", "out.csv"), "--plot", "p.png"
    )
    assert "out.csv: No space left" in result.error
    assert sorted(os.listdir()) == ["in.csv", "out.csv"]
    assert Path("out.csv").read_text() == "old"


def test_a_closed_pipe_ends_it_quietly():
    xpinv.fit_values(np.arange(50_000.0), [0, 9]).save("fit.npz")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "reconstruct", "fit.npz"], **pipes) as process:
        assert process.stdout.readline() == b"signal\n"
        process.stdout.close()
        assert process.stderr.read() == b""
        assert process.wait() == 0


def test_a_terminal_shows_progress():
    terminal, line = pytest.importorskip("pty").openpty()
    pytest.importorskip("termios").tcsetwinsize(line, (24, 80))
    subprocess.run(
        [*COMMAND, "approximate", saved(TWO), "-k", "3", "-o", "o.csv"], stderr=line, check=True
    )
    shown = os.read(terminal, 1 << 16)
    os.close(terminal)
    os.close(line)
    assert b"/2 signals" in shown


@pytest.mark.parametrize("module", ["charset_normalizer", "click", "pandas"])
def test_a_missing_extra_gives_the_install_line(monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    assert 'pip install ".[cli]"' in run("approximate", saved(TWO), "-k", 3).error


@pytest.mark.parametrize("command", [[], ["approximate"], ["reconstruct"], ["inpaint"]])
def test_help_has_examples(command):
    assert b"Examples:" in run(*command, "--help").raw
