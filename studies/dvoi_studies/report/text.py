"""A document as plain text. What is too wide continues below, so that no number is cut."""

import textwrap
from unicodedata import category, east_asian_width

from dvoi_studies.report.document import Column, Document, Table

_GAP = "  "
_WIDEST_HEADER = 24


def as_text(document: Document, width: int = 80) -> str:
    parts = [wrapped(document.heading, width)]
    for part in document.read_through():
        if isinstance(part, Table):
            warnings = (wrapped(warning, width, "  ") for warning in part.warnings)
            parts += table_text(part, width), "\n".join(warnings)
    return "\n\n".join(filter(None, [*parts, wrapped(document.explanation, width)]))


def table_text(table: Table, width: int = 80) -> str:
    names = [table.columns[0].header, *(" ".join(each).rstrip() for each in table.marked_names)]
    # A long name, such as a run folder's path, gets a line to itself.
    name_width = max((size for size in map(_width, names) if size <= width * 0.4), default=0)
    columns = [_lines(column) for column in table.columns]
    widths = [len(_GAP) + _width(lines[0]) for lines in columns]
    parts = []
    for block in table.blocks(widths, width - name_width):
        height = max(len(columns[index]) for index in block)
        lowered = [_lowered(columns[index], height) for index in block]
        lines = []
        for name, *cells in zip(_lowered(names, height), *lowered, strict=True):
            if _width(name) > name_width:
                lines.append(name)
                name = ""
            lines.append(_GAP.join([_padded(name, name_width, right=False), *cells]))
        parts.append("\n".join(line.rstrip() for line in lines))
    return (table.title and wrapped(table.title, width) + "\n") + "\n\n".join(parts)


def _lines(column: Column) -> list[str]:
    """The header's lines, and the cells, all of one width and with their ± in line."""
    spread = max(len(cell.interval) for cell in column.cells)
    texts = textwrap.wrap(column.header, _WIDEST_HEADER) + [
        cell.text + (f" ± {cell.interval}" if cell.interval else "").ljust(spread and spread + 3)
        for cell in column.cells
    ]
    width = max(map(_width, texts))
    return [_padded(text, width, right=column.numeric) for text in texts]


def _lowered(lines: list[str], height: int) -> list[str]:
    """With blank lines on top, beside a header that wraps."""
    return [" " * _width(lines[0])] * (height - len(lines)) + lines


def _padded(text: str, width: int, *, right: bool) -> str:
    padding = " " * (width - _width(text))
    return padding + text if right else text + padding


def wrapped(text: str, width: int, indent: str = "") -> str:
    return textwrap.fill(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _width(text: str) -> int:
    """In a terminal, where marks take no column. Loading rich for this would slow every command."""
    letters = (letter for letter in text if category(letter) not in ("Mn", "Me"))
    return sum(1 + (east_asian_width(letter) in "WF") for letter in letters)
