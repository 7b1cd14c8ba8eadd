"""Matrices in MATLAB's notation, such as "[1 0.1; 0 1]". Nothing is evaluated."""

import re

from dvoi_gym.support.errors import ScenarioError
from dvoi_gym.support.messages import shown


def matlab_rows(text: str) -> list[list[str]] | None:
    """Split the text into rows of entries, or return None if it is not in brackets."""
    text = re.sub(r"%[^\n]*", "", text) if "[" in text else text
    text = re.sub(r"(\.\.\.|…)[ \t\r]*\n", " ", text).strip().removesuffix(";").rstrip()
    if not text.startswith("["):
        if "(" in text or ";" in text:
            raise ScenarioError(
                f'{shown(text)} is not a matrix; write out its numbers, as in "[1 0.1; 0 1]"'
            )
        return None
    transposed = text.endswith(("]'", "].'"))
    body = text.rstrip(".'") if transposed else text
    if not body.endswith("]"):
        raise ScenarioError(f"{shown(text)} does not end with ']'; give only numbers in brackets")
    body = body[1:-1].strip()
    if "[" in body:
        raise ScenarioError(
            f'{shown(text)} has nested brackets; drop the quotes, or write it as "[1 0.1; 0 1]"'
        )
    rows = [_entries(row) for row in re.split(r"[;\n]", body) if row.strip()]
    if transposed and len({len(row) for row in rows}) == 1:
        return [list(column) for column in zip(*rows, strict=True)]
    return rows


def _entries(row: str) -> list[str]:
    row = row.strip().removesuffix(",").rstrip()
    # MATLAB reads [0,5 1,5] as four numbers, but its author almost surely meant two.
    if re.search(r"\d,\d", row) and re.search(r"[^,\s]\s+[^,\s]", row):
        raise ScenarioError(
            f"the commas in {shown(row)} are ambiguous; write decimals with a point"
        )
    return [entry for part in row.split(",") for entry in part.split() or [""]]
