"""Excel workbooks, through openpyxl. Each sheet is a variable, and no formula is evaluated."""

import datetime
import io
import re
from functools import partial
from typing import Any

from dvoi_gym.scenario import limits
from dvoi_gym.scenario.files.csv_matrix import Row, Table, check_extent, is_comment
from dvoi_gym.scenario.files.variables import (
    MATRIX,
    Variable,
    Variables,
    optional_library,
    reading,
)
from dvoi_gym.support.errors import ScenarioError


def workbook_variables(data: bytes) -> Variables:
    import zipfile

    openpyxl = optional_library("openpyxl", "an .xlsx file")
    with reading(".xlsx"):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > limits.UNPACKED_BYTES:
            raise ScenarioError(
                f"unpacks to over the limit of {limits.UNPACKED_BYTES // 2**20} MiB; "
                "keep only what the scenario needs"
            )
        typed, results = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
            for data_only in (False, True)
        )
        for sheet in (*typed.worksheets, *results.worksheets):
            sheet.reset_dimensions()  # some programs declare a smaller sheet than they write
        return {
            sheet.title: Variable(MATRIX, partial(_table, sheet, results[sheet.title]))
            for sheet in typed.worksheets
            if any(_is_numeric(cell) for row in sheet.values for cell in row)
        }


def _is_numeric(cell: object) -> bool:
    """A number, also one stored as text, or a formula. A sheet without any holds only notes."""
    if isinstance(cell, str):
        return cell.startswith("=") or bool(re.fullmatch(r"\s*[-+−]?\.?\d[-+.,\deE]*\s*", cell))
    return cell is not None and not isinstance(cell, datetime.date)


def _table(typed: Any, results: Any) -> Table:
    rows: list[Row] = []
    with reading(".xlsx"):
        for line, pair in enumerate(zip(typed.values, results.values, strict=True), start=1):
            if any(cell is not None and result is None for cell, result in zip(*pair, strict=True)):
                raise ScenarioError(
                    f"line {line} has a formula with no stored result; open the workbook and "
                    "save it, or paste the values"
                )
            cells = ["" if result is None else str(result).strip() for result in pair[1]]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not is_comment(cells[0]):
                rows.append(Row(line, cells))
                check_extent(len(rows), len(cells))
    return Table(rows)
