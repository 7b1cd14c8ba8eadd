"""One matrix from CSV text, as spreadsheets, NumPy, pandas and MATLAB write it."""

import csv
import re
import warnings
from collections.abc import Callable, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from dvoi_gym.scenario import limits, values
from dvoi_gym.scenario.files.matrices import array, check_size, squeezed
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import ScenarioError, ScenarioWarning
from dvoi_gym.support.messages import shown

DECIMAL_COMMA = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")
THOUSANDS_COMMA = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")
SPREADSHEET_ERROR = re.compile(r"#[A-Z/]+0?[!?]|#N/?[AV]\b|###")
LONGEST_CELL = 100
NOT_LABELS = {"nan", "inf", "infinity", "true", "false", "na", "n/a", "null", "none"}


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    """Cells as text. A workbook's have no delimiter, so their commas and points raise no doubt."""

    rows: list[Row]
    delimiter: str | None = None

    def matrix(self, key: str, shaped: Callable[[Floats], Floats] = np.asarray) -> Floats:
        """The numbers, without any titles and labels. `shaped` says what fits the key."""
        table = _without_margins(self.rows)
        rows = _without_labels(table)
        if not rows:
            raise ScenarioError("holds no numbers; write one row of the matrix per line")
        width = len(rows[0].cells)
        has_headings = any(_filled(row) >= width for row in table[: -len(rows)])
        has_index = _filled(table[-1]) > width
        # B and G are most often one column, and nothing else in the loop fixes how many they have.
        is_column = key in ("B", "G")
        likely_two = has_index or (not is_column and _is_selector([row.cells for row in rows]))
        if self.delimiter == "," and _is_column_with_decimal_commas(rows, likely_two, shaped):
            rows = [Row(row.line, [".".join(filter(None, row.cells))]) for row in rows]
        check_size((len(rows), len(rows[0].cells)))
        if (is_column and not has_index) or (key == "C" and not has_headings):
            _check_not_numbered([row.cells for row in rows], key)
        if key == "C":
            _warn_of_stacking(rows)
        cells = [cell for row in rows for cell in row.cells]
        decimal_mark = _decimal_mark(cells, self.delimiter) if self.delimiter else "."
        return squeezed(array([_numbers(row, decimal_mark) for row in rows]))


def csv_matrix(text: str, key: str, shaped: Callable[[Floats], Floats]) -> Floats:
    lines = _content_lines(text)
    delimiter = delimiter_of(list(lines.values()))
    return Table([_split(*line, delimiter) for line in lines.items()], delimiter).matrix(
        key, shaped
    )


def check_extent(rows: int, columns: int) -> None:
    """Stop early at a table that is too large, even allowing for titles and margins."""
    if max(rows, columns) > 2 * limits.DIMENSION:
        raise ScenarioError(
            f"is over the limit of {limits.DIMENSION} rows or columns; reduce the model"
        )


def is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "sep=")) and not SPREADSHEET_ERROR.match(line)


def _content_lines(text: str) -> dict[int, str]:
    lines: dict[int, str] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        start = line.lstrip()
        is_name = not lines and re.fullmatch(r"[^\W\d][\w.]* *=\s*", start)  # the console's A =
        if start.strip(',;\t "') and not is_comment(start) and not is_name:
            lines[number] = line
        check_extent(len(lines), len(line) // LONGEST_CELL)
    return lines


def _warn_of_stacking(rows: Sequence[Row]) -> None:
    """Nothing else in the loop fixes how many rows C has, so a second matrix would pass."""
    if gap := next((row for above, row in pairwise(rows) if row.line > above.line + 1), None):
        warnings.warn(
            f"C: the rows from line {gap.line} stand apart, but are read as more outputs; if they "
            "are another matrix, move them to a file of their own, or else close the gap",
            ScenarioWarning,
            stacklevel=1,
        )


def delimiter_of(lines: Sequence[str]) -> str:
    """Judge by the lines that end in a number, since a title may hold any punctuation."""
    data = "\n".join(
        re.sub(r'"[^"]*"', "0", line)
        for line in lines
        if re.search(r'(^|[\s,;|"])[-+−]?\.?\d[-+.\deE]*$', line.rstrip(',;|\t "\xa0'))
    )
    data = (data or "\n".join(lines)).replace(",\t", ",")
    return next((mark for mark in ";|\t," if mark in data), " ")


def _split(number: int, line: str, delimiter: str) -> Row:
    line = " ".join(line.split()) if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return Row(number, [cell.strip() for cell in cells])


def _without_margins(rows: Sequence[Row]) -> list[Row]:
    """Make the rows equally long, and drop the empty columns to the left and right of them."""
    columns = list(zip_longest(*(row.cells for row in rows), fillvalue=""))
    used = [index for index, column in enumerate(columns) if any(column)]
    kept = columns[used[0] : used[-1] + 1] if used else []
    return [Row(row.line, [column[i] for column in kept]) for i, row in enumerate(rows) if kept]


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_label(cell: str) -> bool:
    """A word. A mistyped number, a spreadsheet's error and NaN are not labels but mistakes."""
    return bool(re.match(r"[(\[]?[^\W\d]", cell)) and cell.casefold() not in NOT_LABELS


def _without_labels(rows: list[Row]) -> list[Row]:
    while rows and _is_heading(rows[0].cells):
        rows = _below_corner(rows) if _is_corner(rows) else _without_margins(rows[1:])
    if rows and _is_corner(rows) and _is_numbering(rows[0].cells[1:]):
        rows = _below_corner(rows)
    if rows and all(_is_label(row.cells[0]) for row in rows):
        rows = _without_margins([Row(row.line, row.cells[1:]) for row in rows])
    return rows


def _is_heading(cells: Sequence[str]) -> bool:
    return all(_is_label(cell) for cell in cells if cell)


def _is_corner(rows: Sequence[Row]) -> bool:
    """An empty first cell above labels, or above 0, 1, 2, …, as pandas writes its index."""
    first = [row.cells[0] for row in rows[1:]]
    return (
        not rows[0].cells[0]
        and all(rows[0].cells[1:])
        and (_is_numbering(first) or _is_numbering(first, 1) or all(map(_is_label, first)))
    )


def _below_corner(rows: Sequence[Row]) -> list[Row]:
    return _without_margins([Row(row.line, row.cells[1:]) for row in rows[1:]])


def _is_numbering(cells: Sequence[str], start: int = 0) -> bool:
    return list(cells) == [str(start + index) for index in range(len(cells))]


def _check_not_numbered(cells: list[list[str]], key: str) -> None:
    """Pandas' 0, 1, 2, … would pass for one more output in C, or one more input in B or G."""
    first, *rest = cells if key == "C" else zip(*cells, strict=True)
    if rest and _is_numbering(first):
        raise ScenarioError(
            f"its first {'row' if key == 'C' else 'column'} is ambiguous, as it may only number "
            "the states; remove it, or if it is data, label the states or write its 0 as 0.0"
        )


def _is_column_with_decimal_commas(
    rows: Sequence[Row], likely_two_columns: bool, shaped: Callable[[Floats], Floats]
) -> bool:
    """Lines such as 0,5 are two whole numbers or one decimal. Refuse if nothing tells which."""
    lines = [",".join(row.cells).removesuffix(",") for row in rows]
    if len(rows[0].cells) != 2 or not all(DECIMAL_COMMA.fullmatch(line) for line in lines):
        return False
    # No whole number is written 005, unless it follows a thousands separator.
    if any(re.search(r",0\d", line) and not THOUSANDS_COMMA.fullmatch(line) for line in lines):
        return True
    if likely_two_columns:
        return False
    try:
        shaped(squeezed(np.ones(len(rows))))
    except ScenarioError:
        return False
    row, line = next(pair for pair in zip(rows, lines, strict=True) if "," in pair[1])
    raise ScenarioError(
        f"line {row.line}: the comma in {shown(line)} is ambiguous; write "
        f"{line.replace(',', '.')} for one number or {line.replace(',', '.0,')} for two"
    )


def _is_selector(cells: list[list[str]]) -> bool:
    """Like a diagonal matrix, or one that picks states: each line has a 0, and some end in it."""
    zero = np.array(cells) == "0"
    no_idle_column = len(zero) == 1 or not zero.all(axis=0).any()
    return bool(zero.any(axis=1).all() and zero[:, -1].any() and no_idle_column)


def _decimal_mark(cells: Sequence[str], delimiter: str) -> str:
    commas = [cell for cell in cells if "," in cell]
    points = [cell for cell in cells if "." in cell]
    if commas and (points or (delimiter != ";" and all(map(THOUSANDS_COMMA.fullmatch, commas)))):
        unclear = commas[0]
    elif delimiter == ";" and points and all(map(values.THOUSANDS_POINT.fullmatch, points)):
        unclear = points[0]
    else:
        return "," if commas else "."
    raise ScenarioError(
        f"{shown(unclear)} is ambiguous, as its mark may be for decimals or thousands; "
        "save with commas between cells, decimal points and no thousands separator"
    )


def _numbers(row: Row, decimal_mark: str) -> list[float]:
    numbers: list[float] = []
    try:
        for cell in row.cells:
            if not cell:
                raise ScenarioError("is empty; fill it in, with 0 for zero")
            numbers.append(values.number(cell.replace(decimal_mark, ".")))
    except ScenarioError as error:
        raise ScenarioError(f"line {row.line}, column {len(numbers) + 1}: {error}") from None
    return numbers
