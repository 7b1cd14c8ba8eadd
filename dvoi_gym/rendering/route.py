"""One loop's route: its nodes with their ages, and its packets."""

import numpy as np

from dvoi_gym.rendering.canvas import FAINT, INK, PAPER, Box, Canvas
from dvoi_gym.rendering.marks import BAD, draw_failure
from dvoi_gym.rendering.snapshot import LoopSnapshot
from dvoi_gym.scenario import Scenario
from dvoi_gym.support.palette import look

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
