"""The pages on comparing and on the paper say what the code does."""

import json
import re
from dataclasses import replace
from pathlib import Path

from dvoi_studies.report.comparison import ScaledResult
from tests.studies.report.samples import awkward, comparison_json

ROOT = Path(__file__).parents[3]
COMPARING, PAPER = (
    (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("comparing.md", "paper.md")
)


def test_the_map_of_the_paper_names_real_code():
    for path in re.findall(r"`([\w/]+\.py)`", PAPER):
        assert (ROOT / path).is_file(), path
    places = re.findall(r"`(\w+)` in `([\w/]+\.py)`", PAPER)
    assert len(places) > 10
    for name, path in places:
        source = (ROOT / path).read_text(encoding="utf-8")
        assert re.search(rf"^(def|class) {name}\b", source, re.MULTILINE), (name, path)


def test_every_json_key_is_documented():
    point = ScaledResult(1, "distributed", (1,) * 8, 1, 1, 0, False)
    stored = json.loads(comparison_json(replace(awkward(), tradeoff={"dvoi": [point]})))
    for key in (*stored, *stored["rows"][0], *stored["tradeoff"][0]):
        assert f"`{key}`" in COMPARING
