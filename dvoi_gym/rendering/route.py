"""One loop's route: its nodes with their ages, and its packets."""

import numpy as np

from dvoi_gym.rendering.canvas import FAINT, INK, PAPER, Box, Canvas
from dvoi_gym.rendering.snapshot import LoopSnapshot
from dvoi_gym.scenario import Scenario
from dvoi_gym.support.palette import GREY, look

LOST = "#d00000"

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
        canvas.line([start, start + length], [y, y], FAINT, 2)
        if length > _ROOM_FOR_TEXT:
            canvas.text(start + length / 2, y - 14, hop.name, colour, align=0.5, room=length + 14)
        place_length = length / max(hop.delay, 1)
        for place in now.packets[position]:
            x, half = start + (place + 0.5) * place_length, min(7, max(1, place_length / 2))
            canvas.rectangle(Box(x - half, y - 4.5, 2 * half, 9), colour)
        if now.requested[position] and not now.delivered[position]:
            canvas.cross(start + place_length / 2, y, min(4.5, length / 2), LOST)

    colours = [*(look(index).colour for index in hops), INK]
    for x, colour, age in zip(xs, colours, now.ages, strict=True):
        canvas.disc(x, y, radius, PAPER, colour)
        if radius == _NODE_RADIUS:
            canvas.text(
                x,
                y,
                str(age) if age < 1000 else f"{age // 1000}k",
                size=11 - 2 * (age > 99),
                align=0.5,
            )


def draw_key(canvas: Canvas, right: float, y: float) -> float:
    """What the marks on a route mean, ending at `right`. Returns where it starts."""
    x = right - canvas.text(right, y, "lost or refused", GREY, align=1) - 10
    canvas.cross(x, y, 4, LOST)
    x -= 18 + canvas.text(x - 18, y, "packet", GREY, align=1) + 18
    canvas.rectangle(Box(x, y - 4.5, 14, 9), GREY)
    x -= 14 + canvas.text(x - 14, y, "node, with its age", GREY, align=1) + 10
    canvas.disc(x, y, 6, PAPER, GREY)
    return x - 6
