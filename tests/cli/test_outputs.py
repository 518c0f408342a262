"""Outputs that are streams, that fail, or whose command is stopped."""

import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import xpinv
from xpinv._cli import knots

from ..commands import run, saved

TABLE = "t,v\n0,1\n1,\n2,5\n3,4\n"

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs the devices of Linux")


@pytest.mark.parametrize("command", ["approximate -k 2", "inpaint", "compress --max-error 1"])
def test_the_name_of_a_pipe_as_the_output(command):
    reading, writing = os.pipe()
    assert run(*command.split(), saved(TABLE), "-o", f"/dev/fd/{writing}").status == 0
    os.close(writing)
    with open(reading, "rb") as pipe:
        assert pipe.read() == run(*command.split(), "in.csv").raw


def test_dev_stdout_into_a_pipe():
    np.save("in.npy", [1, np.nan, 3])
    command = [sys.executable, "-m", "xpinv", "inpaint", "in.npy", "-o", "/dev/stdout"]
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    assert np.load(io.BytesIO(printed)).tolist() == [1, 2, 3]


def test_an_open_file_is_added_to():
    with open(saved("earlier\n", "log"), "ab") as log:
        assert run("inpaint", saved(TABLE), "-o", f"/dev/fd/{log.fileno()}").status == 0
    assert Path("log").read_text() == "earlier\n" + TABLE.replace("1,\n", "1,3\n")


@pytest.mark.parametrize("stop", ["SIGTERM", "SIGHUP"])
def test_a_command_that_is_stopped_leaves_nothing(monkeypatch, request, stop):
    number = signal.Signals[stop]
    before = signal.signal(number, signal.SIG_DFL)  # Under nohup, SIGHUP is ignored.
    request.addfinalizer(lambda: signal.signal(number, before))

    def write_half(frame, file):
        file.write(b"half")
        assert callable(signal.getsignal(number))  # Else this would end the tests.
        signal.raise_signal(number)

    monkeypatch.setattr(knots, "write_csv", write_half)
    with pytest.raises(SystemExit, match=str(128 + number)):
        run("approximate", saved(TABLE), "-k", 2, "-o", "out.csv")
    assert os.listdir() == ["in.csv"]
    assert signal.getsignal(number) == signal.SIG_DFL


@pytest.mark.parametrize("command", ["reconstruct fit.npz", "inpaint in.npy"])
def test_an_array_on_a_full_disk(command):
    np.save("in.npy", np.zeros(50_000))
    xpinv.fit_values(np.zeros(50_000), [0, 9]).save("fit.npz")
    Path("out.npy").symlink_to("/dev/full")
    assert "out.npy: No space left on device" in run(*command.split(), "-o", "out.npy").error
