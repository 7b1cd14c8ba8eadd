"""Scenarios whose mean cost no simulation shows, whatever its seed."""

from typing import NamedTuple

import numpy as np

from dvoi_gym.scenario import Scenario


class Runaway(NamedTuple):
    """`growth` is the hop's loss times the square of the loop's spectral radius."""

    loop: str
    hop: str
    growth: float


def find_runaway(scenario: Scenario, episodes: int) -> Runaway | None:
    """A link whose mean cost lies in runs of losses too long to turn up in these episodes.

    Each further loss in a row is `loss` times as likely, and multiplies the cost by the squared
    spectral radius. If their product is 1 or more, the longest runs count most.
    """
    for link in scenario.links:
        loop, hop = scenario.loops[link.loop], scenario.hops[link.hop]
        if hop.loss and episodes * hop.loss**scenario.horizon < 1:
            growth = hop.loss * float(np.abs(np.linalg.eigvals(loop.A)).max()) ** 2
            if growth >= 1:
                return Runaway(loop.name, hop.name, growth)
    return None
