"""Means and intervals as text, with as many digits as the intervals justify."""

import math
from collections.abc import Sequence
from typing import NamedTuple

_LARGEST_PLAIN = 1e7
_MOST_DECIMALS = 5
_MOST_DIGITS = 7
_ROUNDING = 1e-10


class Cell(NamedTuple):
    """A table's cell: "3324 ± 26" is `Cell("3324", "26")`."""

    text: str
    interval: str = ""


def estimates(
    values: Sequence[float], intervals: Sequence[float], *, signed: bool = False
) -> list[Cell]:
    """A column. Its plain numbers share their decimals; far larger or smaller ones get exponents.

    An interval of NaN is left out. One above zero is never shown as zero, unless it is only the
    rounding noise of a constant.
    """
    pairs = [
        (value, 0.0 if interval < _ROUNDING * abs(value) else interval)
        for value, interval in zip(values, intervals, strict=True)
    ]
    needed = [_decimals(value, interval) for value, interval in pairs]
    plain = [
        max(abs(value), interval) < _LARGEST_PLAIN and decimals <= _MOST_DECIMALS
        for (value, interval), decimals in zip(pairs, needed, strict=True)
    ]
    shared = max([0, *(decimals for decimals, fits in zip(needed, plain, strict=True) if fits)])
    cells = []
    for (value, interval), decimals, fits in zip(pairs, needed, plain, strict=True):
        sign = "+" if signed and value else ""
        if not value and not interval > 0:
            cells.append(Cell("0"))
        elif fits:
            spread = f"{interval:.{shared}f}"
            if interval and not float(spread):
                spread = f"{interval:.0e}"
            cells.append(Cell(f"{value:{sign}.{shared}f}", spread if interval >= 0 else ""))
        else:
            digits = max(1, _exponent(value) + decimals)
            spread = f"{interval:.1e}" if interval else "0"
            cells.append(Cell(f"{value:{sign}.{digits}e}", spread if interval >= 0 else ""))
    return cells


def number(value: float) -> str:
    """An exact value, or one without an interval."""
    return f"{value:.{_MOST_DIGITS if 1e3 <= abs(value) < _LARGEST_PLAIN else 6}g}"


def count(value: float) -> str:
    """A mean number of requests."""
    return f"{value:.2g}" if 0 < value < 1 else f"{value:.1f}"


def percent(share: float) -> str:
    """A share that is not exactly 0 or 1 never looks it."""
    decimals = 0
    while share not in (0, 1) and round(100 * share, decimals) in (0, 100) and decimals < 6:
        decimals += 1
    return f"{100 * share:.{decimals}f}%" if share < 1e4 else f"{100 * share:.1e}%"


def _decimals(value: float, interval: float) -> int:
    """To the interval's first digit, or its second if the first is 1. May be negative."""
    if not interval > 0:
        return 3 - _exponent(value) if value else 0
    decimals = -_exponent(interval / 2)
    return min(decimals, _MOST_DIGITS - 1 - _exponent(value)) if value else decimals


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0
