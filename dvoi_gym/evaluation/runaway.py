"""Scenarios whose mean cost no simulation shows, whatever its seed."""

from functools import cache
from typing import NamedTuple

import numpy as np

from dvoi_gym.lqg import LoopDesign, design
from dvoi_gym.scenario import Hop, Scenario


class Runaway(NamedTuple):
    """`growth` is the hop's `Chain.persistence`, its loss unless it fades, times ρ(A)²."""

    loop: str
    hop: str
    growth: float


def find_runaway(scenario: Scenario, episodes: int) -> Runaway | None:
    """A link whose mean cost lies in runs of losses too long to turn up in these episodes.

    Each further loss in a row is `persistence` times as likely, and multiplies the cost by the
    squared spectral radius. If their product is 1 or more, the longest runs count most.
    """
    hidden = [
        hop.chain.persistence * _longest_runs_stay_unseen(hop, scenario.horizon, episodes)
        for hop in scenario.hops
    ]
    designs, radius = design(scenario), cache(_felt_radius)
    for link in scenario.links:
        loop, hop = scenario.loops[link.loop], scenario.hops[link.hop]
        if persistence := hidden[link.hop]:
            growth = persistence * radius(designs[link.loop]) ** 2
            if growth >= 1:
                return Runaway(loop.name, hop.name, growth)
    return None


def _felt_radius(gains: LoopDesign) -> float:
    """The spectral radius, without the states from which no path of entries leads to a cost."""
    felt = gains.Gamma_root.any(axis=(0, 1))
    while (wider := felt | gains.A[felt].any(axis=0)).sum() > felt.sum():
        felt = wider
    return float(np.abs(np.linalg.eigvals(gains.A[np.ix_(felt, felt)])).max(initial=0))


def _longest_runs_stay_unseen(hop: Hop, steps: int, episodes: int) -> bool:
    """The longest that a chain can give is a whole episode. A log's are in the log."""
    if hop.measured:
        return episodes * steps < hop.measured.packets
    chain = hop.chain
    losing = np.linalg.matrix_power(chain.loss[:, None] * chain.transition, steps)
    return bool(episodes * (chain.stationary @ losing).sum() < 1)
