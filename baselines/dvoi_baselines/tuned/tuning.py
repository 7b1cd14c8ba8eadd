"""Tune one threshold per link by simulation.

A knob is a set of thresholds that move together. A scan tries a few levels of many knobs at once.
Within an episode each knob takes each of its levels once, in a random order of its own, so the
other knobs' effects average out of its curve.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from dvoi_baselines.routes import numbered, routes_of
from dvoi_baselines.trials import Rule, Trials, affordable_episodes
from dvoi_gym.scenario import Scenario
from dvoi_gym.support.arrays import Flags, Floats, Integers

Reading = Literal["logarithm", "mean", "parabola"]
"""How a knob's curve is read. Under the logarithm, one blown-up episode does not hide what all
the others show. A parabola through levels that lie close together averages their noise."""

_CAUTION = 0.75
"""A choice is given up only for a saving of more than this many standard errors."""


class Tuner:
    """Every array has one entry per link. `share` is a share of the affordable episodes.

    Attributes:
        thresholds: The best so far.
        sensors: The first link of each route.
        relays: The relays that are worth tuning. The others forward whatever is new.
        together: Knob numbers, one for each group of loops.
        apart: Knob numbers, one for each link. Interchangeable loops share theirs.
    """

    def __init__(self, scenario: Scenario, rule: Rule, start: Floats) -> None:
        self._trials = Trials(scenario, rule)
        self._episodes = affordable_episodes(scenario)
        self._generator = np.random.default_rng(0)

        routes, links = routes_of(scenario), scenario.links
        self.thresholds = start
        self.sensors: Flags = np.array([link.position == 0 for link in links])
        self.relays: Flags = ~self.sensors & [not routes[link.loop].predictable for link in links]
        self.together = self._trials.link_groups
        self.apart = numbered([(routes[link.loop], link.position) for link in links])

    def turns(self) -> list[Flags]:
        """The links worth tuning, in sets that hold one knob of `apart` from each group."""
        ranks = np.full(len(self.apart), -1)
        for group in np.unique(self.together):
            links = (self.together == group) & (self.sensors | self.relays)
            ranks[links] = np.unique(self.apart[links], return_inverse=True)[1]
        return [ranks == rank for rank in range(ranks.max() + 1)]

    def scan(
        self, levels: Floats, links: Flags, knobs: Integers, share: float, reading: Reading
    ) -> None:
        """Move these links to their best of `levels` [level, link], whose middle is the present."""
        if not links.any():
            return
        levels, middle = np.where(links, levels, self.thresholds), len(levels) // 2
        shape = (self._share(share), len(levels), knobs.max() + 1)
        order = self._generator.random(shape).argsort(axis=1)
        costs = self._trials.costs(levels[order[:, :, knobs], np.arange(len(knobs))])

        knob_groups = self.together[np.unique(knobs, return_index=True)[1]]
        curves = np.take_along_axis(costs[:, :, knob_groups], order.argsort(axis=1), axis=1)
        if reading == "logarithm":
            curves = np.log(curves + 0.1 * np.median(curves, axis=0).min(axis=0) + 1e-300)
        elif reading == "parabola":
            basis = np.vander(np.arange(len(levels)) - middle, 3)
            curves = basis @ np.linalg.pinv(basis) @ curves
        self._take(levels, _best(curves, middle)[knobs])

    def play_off(self, rivals: Sequence[Floats], share: float) -> None:
        """For each group, take the cheapest of these and the present. In doubt, the first rival."""
        settings = np.array(list(dict.fromkeys(map(tuple, (*rivals, self.thresholds)))))
        if len(settings) > 1:
            shape = (self._share(share), *settings.shape)
            costs = self._trials.costs(np.broadcast_to(settings, shape))
            self._take(settings, _best(costs, 0)[self.together])

    def _take(self, settings: Floats, choice: Integers) -> None:
        self.thresholds = settings[choice, np.arange(len(choice))]

    def _share(self, share: float) -> int:
        return max(round(share * self._episodes), 3)


def _best(costs: Floats, holder: int) -> Integers:
    """For each column of costs [episode, choice, column], the cheapest that beats the holder."""
    rises = costs - costs[:, holder, None]
    means, errors = rises.mean(axis=0), rises.std(axis=0) / np.sqrt(len(rises) - 1)
    clear = means + _CAUTION * errors < 0
    return np.where(clear.any(axis=0), np.where(clear, means, 0).argmin(axis=0), holder)
