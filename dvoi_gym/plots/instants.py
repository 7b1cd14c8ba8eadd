"""A link's requests as a row of marks, each of which tells its fate, over the link's bad spells."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dvoi_gym.support.palette import look
from dvoi_gym.trace import LoopTrace


class _Mark(NamedTuple):
    label: str
    colour: str
    style: dict[str, Any]


def _mark(label: str, colour: str, marker: str, size: float, edge: float, **more: Any) -> _Mark:
    style = {"marker": marker, "markersize": size, "markeredgewidth": edge, "linestyle": ""}
    return _Mark(label, colour, style | more)


# By the array of `LoopTrace` that each shows.
_MARKS = {
    "deliveries": _mark("got through", look(0).colour, "|", 6, 1.1, zorder=3),
    "losses": _mark("lost", "#000000", "x", 3, 0.7),
    "refusals": _mark("refused", "#777777", "o", 2.2, 0.5, markerfacecolor="none"),
    "collisions": _mark("collided", look(1).colour, "d", 2.8, 0),
}
_BAD: dict[str, Any] = {"facecolor": "#f3dfae", "linewidth": 0}


class Instants:
    """Draws the rows of one figure, and remembers what its legend must explain.

    Shapes tell the fates apart. So do colours, unless several runs need them.
    """

    def __init__(self, runs: int) -> None:
        self._overlaid = runs > 1
        self._drawn = {"deliveries"}

    def draw(self, axes: Axes, height: float, run: int, trace: LoopTrace, link: int) -> None:
        """The row is one unit high."""
        for name, mark in _MARKS.items():
            if (k := np.flatnonzero(getattr(trace, name)[:, link])).size or name == "deliveries":
                colour = look(run).colour if self._overlaid else mark.colour
                axes.plot(k, np.full(len(k), height), color=colour, **mark.style)
                self._drawn.add(name)
        edges = np.flatnonzero(np.diff(trace.bad[:, link], prepend=False, append=False))
        if spells := [(start - 0.5, stop - start) for start, stop in edges.reshape(-1, 2)]:
            axes.broken_barh(spells, (height - 0.5, 1), zorder=0.6, **_BAD)
            self._drawn.add("bad")

    def keys(self) -> list[tuple[Artist, str]]:
        keys: list[tuple[Artist, str]] = [
            (Line2D([], [], color="black" if self._overlaid else colour, **style), label)
            for name, (label, colour, style) in _MARKS.items()
            if name in self._drawn
        ]
        return keys + [(Patch(**_BAD), "bad link")] * ("bad" in self._drawn)
