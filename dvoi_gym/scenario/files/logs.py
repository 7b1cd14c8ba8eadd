"""A link's log from what a user has: a list, a column of a table, or the output of ping."""

import csv
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import filterfalse, islice, takewhile
from pathlib import Path

import numpy as np

from dvoi_gym.scenario import limits
from dvoi_gym.scenario.files.csv_matrix import delimiter_of, is_comment
from dvoi_gym.scenario.files.ping import ping_log
from dvoi_gym.scenario.files.text import read_text
from dvoi_gym.scenario.files.workbooks import workbook_variables
from dvoi_gym.scenario.log import Log
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import ScenarioError
from dvoi_gym.support.messages import located, printable, refusing, shown

_NAMES = {
    "lost": "lost loss dropped drop missed missing failed timeout timedout",
    "received": "received recv rcvd rx delivered arrived success ok acked",
    "sequence": "sequence seq icmpseq counter fcnt",
}
_KINDS = {name: kind for kind, names in _NAMES.items() for name in names.split()}
_AFFIXES = re.compile(r"^(is|was|packet|pkt)+|(flag|packet|number|num|no|nr)$")
_TRUTH = dict.fromkeys(("true", "yes", "wahr", "vrai", "verdadero"), "1")
_TRUTH |= dict.fromkeys(("false", "no", "falsch", "faux", "falso"), "0")
_READINGS: tuple[Callable[[str], float], ...] = (
    float,
    lambda cell: float(_TRUTH.get(cell.strip().casefold()) or cell.replace(",", ".")),
    lambda cell: float(re.sub(r"(?<=\d)(?<!^0)[,.'’\s](?=\d{3}\b)", "", cell)),  # 65,526
)
_TOTAL = re.compile(r"(?i)(total|sum|summe|gesamt|mean|average)\b")
_HEAD = 100
"""The lines among which a table's heading is sought."""


def log_of(value: object) -> Log:
    """The value of the key `measured`."""
    if isinstance(value, Log):
        return value
    if isinstance(value, str | os.PathLike):
        text = os.path.expanduser(os.fsdecode(value).strip())
        named = None if os.path.isfile(text) else re.fullmatch(r"(.{2,}?) *: *([^:/\\]+)", text)
        path, column = named.groups() if named else (text, None)
        with located(printable(path)):
            return _read(Path(path), column)
    if isinstance(value, Mapping) and "lost_bits" in value:
        return Log.of_stored(value)
    if isinstance(value, Mapping) and len(value) == 1 and (kind := next(iter(value))) in _NAMES:
        with located(kind):
            return _of_kind(kind, _listed(value[kind]))
    raise ScenarioError(
        "expected the name of a file, or one of {lost = [...]}, {received = [...]} and "
        f"{{sequence = [...]}}, not {shown(value)}"
    )


def _listed(value: object) -> Floats:
    with suppress(TypeError, ValueError, OverflowError):
        if (numbers := np.asarray(value, np.float64)).ndim == 1:
            return numbers
    raise ScenarioError(f"expected a flat list with one entry per packet, not {shown(value)}")


def _of_kind(kind: str | None, numbers: Floats) -> Log:
    is_flag = (numbers == 0) | (numbers == 1)
    if kind in ("lost", "received"):
        if not is_flag.all():
            raise ScenarioError(f"holds {numbers[~is_flag][0]:g}; give 0 or 1 for each packet")
        return Log.of(numbers == (kind == "lost"))
    if is_flag.all() and len(numbers) > 2 * bool(kind):
        raise ScenarioError("is ambiguous, as 1 may mean lost or received; call it one of those")
    if (wrong := (numbers < 0) | (numbers > 2**53) | (numbers != np.floor(numbers))).any():
        raise ScenarioError(f"holds {numbers[wrong][0]:g}, which is no sequence number")
    return Log.of_sequence(numbers.astype(np.int64))


def _read(path: Path, column: str | None) -> Log:
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        sheets = workbook_variables(path, check=lambda *_: None).values()
        tables = [list(sheet.load().rows.values()) for sheet in sheets]
        logs = [rows for rows in tables if any(_wanted(cells, column) for cells in rows[:_HEAD])]
        if logs[1:]:
            raise ScenarioError("is ambiguous, as several sheets hold a log; keep one")
        return _table_log(iter([*logs, *tables, []][0]), column)
    text, _ = read_text(path, limits.LOG_BYTES)
    if text.count("\n") > limits.LOG_PACKETS + _HEAD:
        raise ScenarioError(f"is over the limit of {limits.LOG_PACKETS:,} lines; keep a part")
    if not column and (log := ping_log(text)):
        return log
    if not _headings(text, column, r"[,;|\s]"):
        text = text.removeprefix("#")  # as NumPy marks a heading
    delimiter = _delimiter(text, column)
    lines = _lines(text) if delimiter != " " else (" ".join(each.split()) for each in _lines(text))
    with refusing("is neither the output of ping nor a table: {}", csv.Error):
        return _table_log(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), column)


def _headings(text: str, column: str | None, marks: str) -> list[str]:
    return [line for line in islice(_lines(text), _HEAD) if _wanted(re.split(marks, line), column)]


def _delimiter(text: str, column: str | None) -> str:
    """That of the heading, since numbers may hold commas. A lone heading may hold spaces."""
    head = ["", *islice(_lines(text), _HEAD)]
    delimiter = delimiter_of((_headings(text, column, "[,;|\t]") or head[1:])[:1])
    return "\t" if delimiter == " " and len(head[-1].split()) < 2 else delimiter


def _lines(text: str) -> Iterator[str]:
    """All but comments and empty ones, a block at a time to spare memory."""
    for block in re.finditer(r"(?s).{1,65536}[^\n]*", text):
        lines = filter(None, block[0].split("\n"))
        yield from filterfalse(is_comment, lines) if re.search("[#%=]", block[0]) else lines


def _kind(name: str) -> str | None:
    return _KINDS.get(_AFFIXES.sub("", re.sub(r"[\W_]", "", name.casefold())))


def _wanted(cells: Iterable[str], column: str | None) -> list[int]:
    """The places of this column's name, or with none named of any name that tells its kind."""
    names = (cell.strip().strip('"').casefold() for cell in cells)
    return [
        i for i, name in enumerate(names) if (name == column.casefold() if column else _kind(name))
    ]


def _table_log(rows: Iterator[list[str]], column: str | None) -> Log:
    rows, above = filter(any, rows), []
    for heading in islice(rows, _HEAD):
        if places := _wanted(heading, column):
            break
        above.append(heading)
    else:
        if not above:
            raise ScenarioError("the log is empty; it needs at least one packet")
        unnamed = "is not the output of ping, and has no column called lost, received or seq"
        raise ScenarioError(
            f"{f'has no column {shown(column)}' if column else unnamed}; it starts with "
            f"{shown(above[0])}. Head a column of 0 and 1 with lost or received, or name one of "
            'sequence numbers, as in "log.csv:number"'
        )
    if places[1:]:
        raise ScenarioError(
            f"is ambiguous, with the columns {shown([heading[i] for i in places])}; name one, as "
            f'in "log.csv:{printable(heading[places[-1]].strip())}"'
        )
    place, width, cells = places[0], len(heading), []
    for row in rows:
        if len(row) != width and (len(row) <= place or any(row[width:])):
            raise ScenarioError(f"the row {shown(row)} does not fit the heading {shown(heading)}")
        if row != heading:  # joined logs repeat it
            cells.append(row[place])
    if cells and any(map(_TOTAL.match, row)):
        cells.pop()
    with located(f"column {shown(heading[place])}"):
        return _of_kind(_kind(heading[place]), _whole_numbers(cells))


def _whole_numbers(cells: list[str]) -> Floats:
    """By the first reading that suits the whole column."""
    longest = 0
    for reading in _READINGS:
        numbers: list[float] = []
        with suppress(ValueError):
            numbers += takewhile(float.is_integer, map(reading, cells))
        if len(numbers) == len(cells):
            return np.array(numbers)
        longest = max(longest, len(numbers))
    raise ScenarioError(
        f"its entry {longest + 1} is {shown(cells[longest])}; give a whole number, true or false"
    )
