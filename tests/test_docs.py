"""The docs point only at things that exist."""

import re

import pytest

from tests.running import PAGES, ROOT

TOP = "|".join(re.escape(each.name) for each in ROOT.iterdir() if each.is_dir())
SOURCE_PATH = re.compile(r"`([\w./-]+\.py|[\w./-]+/)`")


def missing_paths(page, text):
    """A short path in a table's row may start from the folder that the row begins with."""
    missing = []
    for line in re.sub(r"(?s)```.*?```", "", text).splitlines():
        links = re.findall(r"\]\((?!https?:)([^)#]+)", line)
        missing += [link for link in links if not (page.parent / link).exists()]
        line = re.sub(r"\[`[^`]*`\]", "", line)
        paths = re.findall(rf"`((?!runs/|out/)(?:{TOP})/[\w./-]*)`", line)
        bases = [ROOT, *(ROOT / path for path in paths[:1])]
        if page.name == "development.md":
            paths += SOURCE_PATH.findall(line)
        missing += [path for path in paths if not any((base / path).exists() for base in bases)]
    return missing


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_path_exists(page):
    assert missing_paths(page, page.read_text("utf-8")) == []


def test_a_wrong_path_is_found():
    text = "[a](gone.md) `tests/gone.py`\n| `dvoi_gym/envs/` | `single.py`, `lost.py` |"
    found = missing_paths(ROOT / "docs" / "development.md", text)
    assert set(found) == {"gone.md", "tests/gone.py", "lost.py"}
