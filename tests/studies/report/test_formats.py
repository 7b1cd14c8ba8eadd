import csv
import io
import json
import math
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

from dvoi_studies.report import tables
from dvoi_studies.report.document import Table, numeric, words
from dvoi_studies.report.latex import escaped
from dvoi_studies.report.text import table_text
from tests.studies.report.samples import (
    NAMES,
    awkward,
    comparison,
    comparison_csv,
    comparison_json,
    comparison_latex,
    comparison_page,
    comparison_text,
    result,
)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.sources = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def doubtful():
    return comparison(
        {
            "sound": result(10),
            "wild": result(1e26, diverged=0.25),
            "rare": result(1e8, heavy_tailed=True, information="centralised"),
        }
    )


@pytest.mark.parametrize("width", [40, 80])
@pytest.mark.parametrize("cost", [1e-6, 3324, 1e25])
def test_text_fits_the_terminal_and_loses_no_number(cost, width):
    hops = [f"hop {index}" for index in range(29)] + ["a long name " * 8]
    results = {"dvoi": result(cost, hops=30), "runs/" + "x" * 33: result(7 * cost, hops=30)}
    made = comparison(results, hops, budget=2000)
    text = comparison_text(made, width)
    assert max(map(len, text.splitlines())) <= width
    words = text.split()
    for hop in range(30):
        assert words.count(f"{1000.5 + hop}") == 2
    means = [float(words[index - 1]) for index, word in enumerate(words[:-40]) if word == "±"]
    expected = [size * share for size in (cost, 7 * cost) for share in (1.5, 1, -1 / 3)]
    assert sorted(means[:6]) == pytest.approx(sorted(expected), rel=0.01)


def test_names_stay_text_in_the_terminal():
    lines = comparison_text(awkward(), 400).splitlines()
    for name in NAMES:
        assert sum(line.startswith(name) for line in lines) == 2
    assert "\x1b" not in comparison_text(comparison({"\x1b[31mred": result(1)}))


@pytest.mark.parametrize(
    "render", [comparison_text, comparison_latex, lambda made: comparison_page(made, {})]
)
def test_every_format_warns_of_doubtful_means_and_says_who_is_centralised(render):
    text = " ".join(render(doubtful()).replace("\\%", "%").split())
    assert "wild diverged in 25% of the episodes" in text
    assert "rare has a heavy tail" in text
    assert "median excess cost is 7e+07" in text
    assert "centralised" in text
    assert "sound has" not in text


def test_a_doubtful_reference_is_reported_though_it_is_no_row():
    made = comparison({"mine": result(10)}, reference=result(1e26, diverged=1.0))
    assert "dVoI, on which the differences rest, diverged" in tables.warnings(made)[0]


def test_json_of_one_episode_is_strictly_valid():
    text = comparison_json(comparison({"dvoi": result(10, math.nan)}))
    parsed = json.loads(text, parse_constant=pytest.fail)
    assert parsed["rows"][0]["excess_ci95"] is None


def test_csv_defuses_formulas_and_keeps_numbers():
    rows = list(csv.DictReader(io.StringIO(comparison_csv(awkward()))))
    assert [row["policy"] for row in rows] == [name.replace("=", "'=") for name in NAMES]
    assert not any(key.startswith(("=", "+", "-", "@")) for key in rows[0])
    assert float(rows[0]["difference"]) == -100 / 3
    assert float(rows[0]["budget_use[=1+1]"]) == 1001.5 / 900
    assert (rows[0]["format"], rows[0]["seed"], rows[0]["episodes"]) == ("1", "4", "3")


def test_the_page_keeps_names_as_text_and_loads_nothing():
    page = Page(comparison_page(awkward(), {"costs.png": b"picture"}))
    assert not page.tags & {"b", "i", "script", "link"}
    assert page.sources == ["data:image/png;base64,cGljdHVyZQ=="]
    for name in NAMES:
        assert page.texts.count(name) == 4  # as a policy and as a hop, twice each


def test_latex_escapes():
    assert escaped("$a_1 & b") == r"\$a\_1 \& b"
    assert escaped("[x]--é网") == r"{[}x{]}{-}{-}\'{e}{[U+7F51]}"
    assert comparison_latex(awkward()).isascii()


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs TeX and Poppler"
)
def test_latex_compiles_without_packages_and_prints_the_names(tmp_path):
    tex = comparison_latex(awkward()) + comparison_latex(doubtful())
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{tex}\end{{document}}"
    )

    def run(*command):
        return subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout

    assert b"Overfull" not in run("pdflatex", "-interaction=nonstopmode", "-halt-on-error", "a.tex")
    printed = run("pdftotext", "-layout", "a.pdf", "-").decode()
    for text in ("<b>x</b>", "=1+1", "1 & b", "[red]x", "../x", "5% #"):
        assert text in printed


@pytest.mark.parametrize("four_columns", ["漢字", "cafe\u0301", "วิทยุa"])
def test_text_lines_up_by_the_columns_that_a_name_takes(four_columns):
    table = Table("", [words("name", [four_columns]), numeric("n", ["1"])])
    assert table_text(table).splitlines() == ["name  n", f"{four_columns}  1"]
