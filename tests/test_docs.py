"""What the manual says beyond its Python examples, which run as doctests."""

import dataclasses
import inspect
import re
import shutil
from pathlib import Path

import numpy as np
from PIL import Image

import xpinv
import xpinv.sklearn
from xpinv._cli.commands import xpinv as command

from .cli.test_cli import CO2
from .commands import run

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def test_the_commands_run():
    shutil.copy(CO2, "sensor.csv")
    long, wide = re.findall(r"```text\n(.*?)```", page("docs/command-line.md"), re.DOTALL)
    Path("long.csv").write_text(long)
    Path("wide.csv").write_text(wide)
    Image.radial_gradient("L").resize((32, 32)).save("photo.png")
    Image.fromarray(np.eye(32, dtype=bool)).save("scratches.png")
    lines = re.findall(r"^xpinv (.*-.*)", page("docs/command-line.md"), re.MULTILINE)
    assert len(lines) >= 4
    for line in lines:
        assert run(*line.split()).status == 0, line


def test_the_options_exist():
    options = (p for c in command.commands.values() for p in c.params)
    known = {name for option in options for name in option.opts + option.secondary_opts}
    assert set(re.findall(r"--[a-z][a-z-]*", page("docs/command-line.md"))) <= known | {"--help"}


def test_the_tests_of_the_theorems_exist():
    sources = "".join(page(path) for path in ROOT.glob("tests/**/*.py"))
    for name in re.findall(r"`(test_\w+)`", page("docs/mathematics.md")):
        assert f"def {name}(" in sources


def test_the_functions_of_the_theorems_exist():
    rows = re.findall(r"\]\(\.\./(xpinv/\S+\.py)\): `(\w+)`", page("docs/mathematics.md"))
    assert len(rows) >= 15
    for path, name in rows:
        assert re.search(rf"^(def|class) {name}\b", page(path), re.MULTILINE), (path, name)


def test_links_lead_somewhere():
    for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for target in re.findall(r"\]\(([\w./-]+)[)#]", page(path)):
            assert (path.parent / target).exists(), f"{path.name}: {target}"


def test_the_reference_has_every_public_name():
    modules = xpinv, xpinv.sklearn
    public = sorted(f"{module.__name__}.{name}" for module in modules for name in module.__all__)
    pages = "".join(page(path) for path in ROOT.glob("docs/reference/*.md"))
    assert sorted(re.findall(r"^\.\. auto(?:function|class):: (\S+)", pages, re.M)) == public
    assert sorted(re.findall(r"\.md#(xpinv\.[\w.]+)\)", page("docs/reference.md"))) == public


def test_the_reference_has_every_member():
    """Sphinx leaves out a member that has no docstring and is not listed under Attributes."""
    classes = [each for each in map(vars(xpinv).get, xpinv.__all__) if isinstance(each, type)]
    for cls in classes:
        listed = inspect.getdoc(cls).splitlines()
        for field in dataclasses.fields(cls):
            assert field.name[0] == "_" or field.name in listed, (cls, field.name)
        for name, member in inspect.getmembers(cls):
            assert name[0] == "_" or inspect.getdoc(member), (cls, name)
