"""The cache on disk: shared by processes, private, bounded, and never a cause of failure."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE

import pytest
from numpy.testing import assert_array_equal

import xpinv
from xpinv._cli import info
from xpinv._compile import cache

pytestmark = pytest.mark.usefixtures("fresh")
SEARCH = (
    "import numpy as np, xpinv; "
    "print(xpinv.approximate(np.sin(np.arange(40.0) ** 1.2), 3, effort='fast').values.tolist())"
)


def search_in_processes(count=1, before="", setting="1"):
    """Return the distinct outputs of some processes that run at the same time."""
    command = [sys.executable, "-W", "error", "-c", before + SEARCH]
    environment = os.environ | {"XPINV_COMPILE": setting}
    runs = [subprocess.Popen(command, stdout=PIPE, env=environment) for _ in range(count)]
    outputs = {run.communicate()[0] for run in runs}
    assert not any(run.returncode for run in runs)
    return outputs


@pytest.mark.heavy
def test_processes_share_it_and_survive_damage():
    expected = search_in_processes(setting="0")
    assert not cache.folder().exists()
    assert search_in_processes(3) == expected

    cannot_compile = (
        "from xpinv._compile import functions, llvm_source; "
        "functions.PureFunction.trace = llvm_source.source = lambda *_, **__: 1 / 0; "
    )
    assert search_in_processes(before=cannot_compile) == expected

    entries = sorted(cache.folder().iterdir())
    contents = [entry.read_bytes() for entry in entries]
    for i, (entry, content) in enumerate(zip(entries, contents, strict=True)):
        flipped = content[:-9] + bytes([content[-9] ^ 1]) + content[-8:]
        entry.write_bytes([b"", content[: len(content) // 2], flipped, contents[i - 1]][i % 4])
    assert search_in_processes() == expected
    assert search_in_processes(before=cannot_compile) == expected


@pytest.mark.heavy
def test_another_processor_gets_code_of_its_own():
    search_in_processes()
    before = len(list(cache.folder().iterdir()))
    other = "import llvmlite.binding as llvm; llvm.get_host_cpu_name = lambda: ''; "
    search_in_processes(before=other)
    assert len(list(cache.folder().iterdir())) > 1.5 * before


def test_a_change_of_the_source_changes_every_key(monkeypatch):
    cache.save("key", b"data")
    assert cache.load("key") == b"data"
    monkeypatch.setattr(cache, "_VERSION", b"another")
    assert cache.load("key") is None


@pytest.mark.heavy
def test_a_process_that_outlives_an_upgrade_keeps_its_kernels_to_itself(monkeypatch, tmp_path):
    shutil.copytree(Path(xpinv.__file__).parent, tmp_path / "xpinv")
    monkeypatch.chdir(tmp_path)
    upgrade = (
        "import pathlib, xpinv; file = pathlib.Path('xpinv/_search/scoring/linear.py'); "
        "file.write_text(file.read_text('utf-8').replace('sums.mean', 'sums.mean + 1'), 'utf-8'); "
    )
    old = search_in_processes(before=upgrade)
    assert old != search_in_processes(setting="0") == search_in_processes()


def test_a_folder_that_cannot_be_made(monkeypatch, tmp_path):
    (tmp_path / "file").touch()  # Unlike a read-only folder, this stops root too.
    monkeypatch.setenv("XPINV_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert search_in_processes() == search_in_processes(setting="0")
    assert "nothing is saved" in info._kernel_cache()


@pytest.mark.skipif(os.name != "posix", reason="it needs POSIX permissions")
def test_it_is_private():
    cache.save("key", b"data")
    paths = [cache.folder(), *cache.folder().iterdir()]
    assert [path.stat().st_mode & 0o077 for path in paths] == [0, 0]
    cache.folder().chmod(0o777)
    assert cache.load("key") is None
    assert "other users can write" in info._kernel_cache()


@pytest.mark.skipif(sys.platform != "linux", reason="the variable is one of Linux")
def test_by_default_it_is_in_the_users_cache(monkeypatch, tmp_path):
    monkeypatch.delenv("XPINV_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    search_in_processes()
    assert list((tmp_path / "xpinv" / "kernels").iterdir())


def test_it_is_bounded_and_keeps_what_is_used(monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 200_000)
    cache.prepare()
    (cache.folder() / "notes.txt").touch()
    for i in range(60):
        cache.save(f"key {i}", bytes(10_000))
        os.utime(cache._path(f"key {i}"), (i, i))
        assert cache.load("key 0")
        assert sum(path.stat().st_size for path in cache.folder().iterdir()) <= 200_000
    assert cache.load("key 59")
    assert cache.load("key 1") is None
    assert (cache.folder() / "notes.txt").exists()


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_dask_workers_compile_side_by_side(monkeypatch, rng, scheduler):
    da = pytest.importorskip("dask.array", reason="it needs Dask")
    signals = rng.normal(size=(40, 30)).cumsum(1)
    monkeypatch.setenv("XPINV_COMPILE", "0")
    expected = xpinv.approximate(signals, 4, effort="fast").values
    monkeypatch.setenv("XPINV_COMPILE", "1")
    lazy = xpinv.approximate(da.from_array(signals, (10, 30)), 4, effort="fast")
    assert_array_equal(lazy.values.compute(scheduler=scheduler, num_workers=2), expected)
    assert list(cache.folder().iterdir())
