"""The marks of failed requests and bad links, and the key that explains a frame."""

from dvoi_gym.rendering.canvas import PAPER, Box, Canvas
from dvoi_gym.scenario import Scenario
from dvoi_gym.simulator.readout import Fate
from dvoi_gym.support.palette import GREY

LOST, REFUSED, COLLIDED, BAD = "#d00000", "#444444", "#8e24aa", "#f3dfae"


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
