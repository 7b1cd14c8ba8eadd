"""The benchmark for the terminal and a notebook, and the files of `dvoi benchmark --out`."""

from dvoi_studies.benchmarking import data, tables
from dvoi_studies.benchmarking.scores import Benchmark
from dvoi_studies.report import latex, page
from dvoi_studies.report.text import table_text, wrapped

FILE_NAMES = ("results.json", "results.csv", "table.tex", "report.html", "scores.png", "scores.pdf")

_CAPTION = (
    "Scores, with 95% intervals as lines and training seeds as ticks. The dashed line ties the "
    "best baseline."
)


def benchmark_text(found: Benchmark, width: int = 80) -> str:
    parts = [
        wrapped(_title(found), width),
        table_text(tables.score_table(found), width),
        table_text(tables.scenario_table(found), width),
        table_text(tables.rival_table(found), width),
        "\n".join(wrapped(note, width, "  ") for note in tables.warnings(found)),
        wrapped(" ".join(tables.explanations(found)), width),
    ]
    return "\n\n".join(part for part in parts if part)


def benchmark_fragment(found: Benchmark) -> str:
    return page.fragment([*page.paragraphs([_title(found)], "note"), *_body(found)])


def benchmark_files(found: Benchmark) -> dict[str, bytes]:
    # These load matplotlib.
    from dvoi_studies.benchmarking.figure import scores_figure
    from dvoi_studies.report.files import figure_files, utf8_files

    figures = figure_files("scores", scores_figure(found))
    body = _body(found, page.figure_html(figures["scores.png"], _CAPTION))
    texts = {
        "results.json": data.benchmark_json(found) + "\n",
        "results.csv": data.benchmark_csv(found),
        "table.tex": _latex(found),
        "report.html": page.document("dvoi-gym benchmark", _title(found), body),
    }
    return utf8_files(texts) | figures


def _title(found: Benchmark) -> str:
    return f"Benchmark on {tables.heading(found)}"


def _body(found: Benchmark, *figures: str) -> list[str]:
    return [
        page.table_html(tables.score_table(found)),
        *page.paragraphs(tables.warnings(found), "warning"),
        *page.paragraphs([" ".join(tables.explanations(found))], "note"),
        page.table_html(tables.scenario_table(found)),
        *figures,
        page.table_html(tables.rival_table(found)),
    ]


def _latex(found: Benchmark) -> str:
    """Each float may be used alone, so each explains its marks."""
    warnings = tables.warnings(found)
    rivals = [note for note in warnings if note.startswith(tables.RIVAL_MARK)]
    noted = [
        (tables.score_table(found), tables.explanations(found) + warnings),
        (tables.scenario_table(found), warnings),
        (tables.rival_table(found), rivals),
    ]
    return latex.floats(tables.heading(found), noted)
