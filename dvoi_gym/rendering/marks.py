"""The marks of a route's nodes, packets, failed requests and bad links, and their key."""

import numpy as np

from dvoi_gym.rendering.canvas import FAINT, INK, PAPER, Box, Canvas
from dvoi_gym.rendering.snapshot import LoopSnapshot
from dvoi_gym.scenario import Scenario
from dvoi_gym.simulator.readout import Fate
from dvoi_gym.support.palette import GREY, look

LOST, REFUSED, COLLIDED, BAD = "#d00000", "#444444", "#8e24aa", "#f3dfae"
_NODE_RADIUS = 11
_ROOM_FOR_TEXT = 28


def draw_route(
    canvas: Canvas, box: Box, scenario: Scenario, hops: list[int], now: LoopSnapshot
) -> None:
    """Sensor on the left, controller on the right. `hops` are indices in `scenario.hops`."""
    y = box.top + box.height / 2
    xs = np.linspace(box.left + _NODE_RADIUS, box.right - _NODE_RADIUS, len(hops) + 1)
    radius = min(_NODE_RADIUS, (xs[1] - xs[0]) / 4)

    for position, index in enumerate(hops):
        hop, colour = scenario.hops[index], look(index).colour
        start, length = xs[position] + radius, xs[position + 1] - xs[position] - 2 * radius
        if now.bad[position]:
            canvas.rectangle(Box(start, y - 7, length, 14), BAD)
        canvas.line([start, start + length], [y, y], FAINT, 2)
        if length > _ROOM_FOR_TEXT:
            canvas.text(start + length / 2, y - 14, hop.name, colour, align=0.5, room=length + 14)
        place_length = length / max(hop.delay, 1)
        for place in now.packets[position]:
            x, half = start + (place + 0.5) * place_length, min(7, max(1, place_length / 2))
            canvas.rectangle(Box(x - half, y - 4.5, 2 * half, 9), colour)
        draw_failure(canvas, now.fates[position], start + place_length / 2, y, min(4.5, length / 2))

    colours = [*(look(index).colour for index in hops), INK]
    for x, colour, age in zip(xs, colours, now.ages, strict=True):
        canvas.disc(x, y, radius, PAPER, colour)
        if radius == _NODE_RADIUS:
            label = str(age) if age < 1000 else f"{age // 1000}k"
            canvas.text(x, y, label, size=11 - 2 * (age > 99), align=0.5)


def draw_failure(canvas: Canvas, fate: int, x: float, y: float, radius: float) -> None:
    """A cross for a loss, a ring for a refusal, a diamond for a collision, and else nothing."""
    if fate == Fate.LOST:
        for rise in (radius, -radius):
            canvas.line([x - radius, x + radius], [y - rise, y + rise], LOST, 2)
    elif fate == Fate.REFUSED:
        canvas.disc(x, y, radius, PAPER, REFUSED)
    elif fate == Fate.COLLIDED:
        for share in (0.1, 0.3, 0.5, 0.7, 0.9):  # strokes, since the canvas fills no polygon
            near, far = 1.4 * radius * share, 1.4 * radius * (1 - share)
            canvas.line([x - far, x + near], [y + near, y - far], COLLIDED, 0.6 * radius)


class Key:
    """What the marks mean. It leaves out those that the scenario cannot produce."""

    def __init__(self, scenario: Scenario) -> None:
        hops = scenario.hops
        media = [(hops[medium.hop], len(medium.links)) for medium in scenario.media]
        scheduled = [(hop, len(links)) for hop, links in zip(hops, scenario.hop_links, strict=True)]
        possible = {
            Fate.LOST: any(hop.mean_loss for hop in hops),
            Fate.REFUSED: any(
                hop.capacity and hop.capacity < min(links, hop.backoff or links)
                for hop, links in media + scheduled
            ),
            Fate.COLLIDED: any(links > 1 for _, links in media),
        }
        self._failures = [fate for fate in possible if possible[fate]]
        self._fades = any(hop.fades for hop in hops)
        self.entries = 2 + len(self._failures) + self._fades

    def draw(self, canvas: Canvas, right: float, y: float) -> float:
        """It ends at `right`. Returns where it starts."""
        x = right
        if self._fades:
            x -= canvas.text(x, y, "bad link", GREY, align=1) + 18
            canvas.rectangle(Box(x, y - 6, 14, 12), BAD)
            x -= 14
        for fate in reversed(self._failures):
            x -= canvas.text(x, y, fate.name.lower(), GREY, align=1) + 10
            draw_failure(canvas, fate, x, y, 4)
            x -= 18
        x -= canvas.text(x, y, "packet", GREY, align=1) + 18
        canvas.rectangle(Box(x, y - 4.5, 14, 9), GREY)
        x -= 14 + canvas.text(x - 14, y, "node, with its age", GREY, align=1) + 10
        canvas.disc(x, y, 6, PAPER, GREY)
        return x - 6
