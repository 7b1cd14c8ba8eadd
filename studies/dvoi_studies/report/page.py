"""HTML pages that load nothing and run nothing: their parts, and a comparison's page."""

from base64 import b64encode
from collections.abc import Iterable, Mapping
from html import escape

import dvoi_gym
from dvoi_gym.support.messages import counted
from dvoi_studies.report import tables
from dvoi_studies.report.comparison import Comparison
from dvoi_studies.report.scenario_tables import hop_table
from dvoi_studies.report.tables import Column, Table

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 52rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; margin-bottom: 0; }
h2 { font-size: 1.15rem; margin-top: 2.2rem; }
h1, p { overflow-wrap: anywhere; }
.table { overflow-x: auto; }
table { width: max-content; border-collapse: collapse; border-block: 2px solid;
        font-variant-numeric: tabular-nums; }
thead { border-bottom: 1px solid; }
th, td { padding: 0.25rem 0.7rem; text-align: right; }
td { white-space: nowrap; }
th { max-width: 13rem; overflow-wrap: anywhere; }
tbody th { font-weight: normal; }
tbody tr:nth-child(even) { background: #f6f6f6; }
.text { text-align: left; }
.pair { text-align: center; }
.mean { padding-right: 0; }
.interval { padding-left: 0.3rem; text-align: left; color: #555; }
.marked, .warning { color: #a3260a; }
.note, figcaption { color: #555; font-size: 0.9rem; }
figure { margin: 1.5rem 0; break-inside: avoid; }
img { width: 100%; }
"""

_CAPTIONS = {
    "costs": "The mean excess cost and its two parts, with 95% intervals.",
    "episodes": "How the excess cost varies from episode to episode.",
    "requests": "Mean requests per episode, with 95% intervals.",
    "tradeoff": "Each curve remakes its policy for scaled prices. Down and left is better. "
    "A lone marker is a policy that the prices do not change.",
}


def comparison_page(comparison: Comparison, pictures: Mapping[str, bytes]) -> str:
    """`pictures` holds a PNG file for each figure's name."""
    scenario = comparison.scenario

    def figures(*names: str) -> list[str]:
        return [figure_html(pictures[name], _CAPTIONS[name]) for name in names if name in pictures]

    sizes = (
        f"{counted(len(scenario.loops), 'loop')} on {counted(len(scenario.hops), 'hop')}, "
        f"horizon {scenario.horizon:,}. Every policy ran on the same episodes."
    )
    body = [
        *paragraphs([sizes], "note"),
        *_costs(comparison),
        *figures("costs", "episodes"),
        table_html(tables.request_table(comparison)),
        *figures("requests"),
    ]
    body += _tradeoff(comparison, *figures("tradeoff"))
    body.append(table_html(hop_table(scenario, "Hops")))
    return document(f"{scenario.name}: schedulers compared", tables.heading(comparison), body)


def document(title: str, heading: str, body: Iterable[str]) -> str:
    """`title` and `heading` are text, and `body` is HTML."""
    origin = (
        f"Written by dvoi-gym {dvoi_gym.__version__}. Each scenario in full, "
        "and all numbers at full precision, are in results.json."
    )
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title>",
            f"<style>{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{escape(heading)}</h1>",
            *body,
            *paragraphs([origin], "note"),
            "</body>\n</html>\n",
        ]
    )


def comparison_fragment(comparison: Comparison) -> str:
    """The tables alone, for a notebook, whose own style they take."""
    parts = [
        *paragraphs([tables.heading(comparison)], "note"),
        *_costs(comparison),
        table_html(tables.request_table(comparison)),
        *_tradeoff(comparison),
    ]
    return fragment(parts)


def fragment(parts: Iterable[str]) -> str:
    # Between two dollar signs in users' names, a notebook would otherwise typeset mathematics.
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


def _costs(comparison: Comparison) -> list[str]:
    return [
        table_html(tables.cost_table(comparison)),
        *paragraphs(tables.warnings(comparison), "warning"),
        *paragraphs([" ".join(tables.explanations(comparison))], "note"),
    ]


def _tradeoff(comparison: Comparison, *figures: str) -> list[str]:
    if not comparison.tradeoff:
        return []
    table = table_html(tables.tradeoff_table(comparison), *figures)
    return [table, *paragraphs(tables.tradeoff_warnings(comparison), "warning")]


def table_html(table: Table, *above: str) -> str:
    names, *columns = table.columns
    header = f'<th class="text">{escape(names.header)}</th>'
    for column in columns:
        alone = "" if column.numeric else ' class="text"'
        kind = ' class="pair" colspan="2"' if column.has_intervals else alone
        header += f"<th{kind}>{escape(column.header)}</th>"
    rows = []
    for row, (name, mark) in enumerate(zip(names.cells, table.marks, strict=True)):
        cells = (_cell(column, row) for column in columns)
        opening = '<tr class="marked">' if mark else "<tr>"
        label = escape(f"{name.text} {mark}".rstrip())
        rows.append(f'{opening}<th class="text" scope="row">{label}</th>{"".join(cells)}</tr>')
    return "\n".join(
        [
            f"<h2>{escape(table.title)}</h2>",
            *above,
            f'<div class="table"><table>\n<thead><tr>{header}</tr></thead>\n<tbody>',
            *rows,
            "</tbody>\n</table></div>",
        ]
    )


def _cell(column: Column, row: int) -> str:
    text, interval = map(escape, column.cells[row])
    if column.has_intervals:
        return (
            f'<td class="mean">{text}</td><td class="interval">{interval and "± "}{interval}</td>'
        )
    return f"<td>{text}</td>" if column.numeric else f'<td class="text">{text}</td>'


def figure_html(png: bytes, caption: str) -> str:
    source = f"data:image/png;base64,{b64encode(png).decode()}"
    image = f'<img alt="{escape(caption)}" src="{source}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"


def paragraphs(texts: Iterable[str], kind: str) -> list[str]:
    return [f'<p class="{kind}">{escape(text)}</p>' for text in texts]
