"""The form of the recipes. `conftest.py` runs their examples and their commands.

To draw their pictures again, run `pytest docs/recipes --redraw`.
"""

import re
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "docs" / "recipes"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.md")), ids=lambda path: path.stem)
def test_links_lead_to_a_file_and_a_heading(path):
    links = re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", path.read_text(encoding="utf-8"))
    assert links
    for name, anchor in links:
        assert (FOLDER / name).exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", (FOLDER / name).read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_pictures_are_small():
    assert [path.name for path in FOLDER.glob("*.png") if path.stat().st_size >= 100_000] == []
