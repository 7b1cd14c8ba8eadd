"""Numbers, lists and tables, as the page writes them."""

from collections.abc import Iterable, Sequence
from statistics import median_low

from dvoi_studies.report.numbers import estimates

_LARGEST_PLAIN = 1e6


def written(mean: float, ci95: float, signed: bool = False) -> str:
    """As in "-26 ± 4". A mean that rounds to zero has no sign."""
    ((text, interval),) = estimates([mean], [ci95], signed=signed)
    return " ± ".join(filter(None, [text if float(text) else text.lstrip("+-"), interval]))


def column(pairs: Sequence[tuple[float, float]], signed: bool = False) -> list[str]:
    """Means and intervals, with the decimals that most of them need.

    A huge mean gets an exponent, and one whose interval would vanish keeps its own digits.
    """
    own = [written(mean, ci95, signed) for mean, ci95 in pairs]
    needed = [len(text.split()[0].partition(".")[2]) for text in own if "e" not in text]
    decimals, sign, cells = median_low(needed or [0]), "+" * signed, []
    for (mean, ci95), text in zip(pairs, own, strict=True):
        if "e" in text or not round(ci95, decimals) > 0:
            cells.append(text)
        elif abs(mean) >= _LARGEST_PLAIN:
            cells.append(f"{mean:{sign}.2e} ± {ci95:.1e}")
        else:
            shown = sign if round(mean, decimals) else ""
            cells.append(f"{mean:{shown}z.{decimals}f} ± {ci95:.{decimals}f}")
    return cells


def listed(names: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def table(header: Iterable[str], rows: Iterable[Iterable[str]], words: int = 2) -> str:
    """The first columns hold words, and the others numbers."""
    names = list(header)
    rule = ["---"] * words + ["---:"] * (len(names) - words)
    return "\n".join(f"| {' | '.join(row)} |" for row in [names, rule, *rows])
