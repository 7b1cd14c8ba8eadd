"""The colours, markers and dashes of all figures and frames."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

GREY = "#666666"

# Okabe and Ito's palette for colour-blind readers, without its yellow, and three of Paul Tol's.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288"),
)
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES = ("-", "--", "-.", ":")


class Look(NamedTuple):
    """How one series is drawn. Markers and dashes tell series apart in black and white too."""

    colour: str
    marker: str
    dashes: str


def look(index: int) -> Look:
    return Look(*(options[index % len(options)] for options in (COLOURS, MARKERS, DASHES)))


def looks(names: Sequence[str]) -> list[Look]:
    """A look for each series. A baseline has the same one in every figure."""
    own = {"dvoi": 0, "threshold": 1, "periodic": 2, "aoi": 3, "always": 4, "optimal": 6}
    taken = {own[name] for name in names if name in own}
    free = (index for index in itertools.count() if index not in taken)
    return [look(own[name] if name in own else next(free)) for name in names]
