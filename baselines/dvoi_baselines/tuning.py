"""Tune one threshold per link by simulation.

A scan tries a few levels of every knob at once. Within an episode each knob takes each of its
levels once, in a random order of its own, so the other knobs' effects average out of its curve.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dvoi_baselines.routes import numbered, routes_of
from dvoi_baselines.trials import Rule, Trials, affordable_episodes
from dvoi_gym.arrays import Flags, Floats, Integers
from dvoi_gym.scenario import Scenario

_CAUTION = 0.75
"""A knob moves only for a saving of more than this many standard errors."""


class Scan(NamedTuple):
    """Levels a factor `ratio` apart, `reach` to each side, on a share of the episodes."""

    ratio: float
    reach: int
    share: float
    fine: bool = False
    """Whether the levels are near enough for a parabola. If not, costs count by their logarithm."""


class Tuner:
    """Holds the best `thresholds` so far. With `whole`, they are whole numbers from 1."""

    def __init__(self, scenario: Scenario, rule: Rule, start: Floats, whole: bool = False) -> None:
        self.thresholds = start
        self._whole = whole
        self._trials = Trials(scenario, rule)
        self._episodes = affordable_episodes(scenario)
        self._generator = np.random.default_rng(0)

        routes, links = routes_of(scenario), scenario.links
        self.sensors: Flags = np.array([link.position == 0 for link in links])
        self.relays: Flags = ~self.sensors & [not routes[link.loop].predictable for link in links]
        """The relays that are worth tuning. The others forward whatever is new."""
        self._by_group = self._trials.link_groups
        self._by_link = numbered([(routes[link.loop], link.position) for link in links])

    @property
    def several_knobs(self) -> bool:
        """Whether any group of loops has more than one threshold to tune."""
        tuned = self.sensors | self.relays
        return len(set(self._by_link[tuned])) > len(set(self._by_group))

    def scan_together(self, links: Flags, scan: Scan) -> None:
        """Scale these links' thresholds, by one factor per group."""
        if links.any():
            self._scan(links, self._by_group, scan)

    def scan_apart(self, scan: Scan) -> None:
        """Move each threshold on its own. Interchangeable loops move together."""
        self._scan(self.sensors | self.relays, self._by_link, scan)

    def play_off(self, rivals: Sequence[Floats], share: float) -> None:
        """For each group, keep the cheapest of the present thresholds and these."""
        settings = np.array(list(dict.fromkeys(map(tuple, (self.thresholds, *rivals)))))
        if len(settings) > 1:
            shape = (self._share(share), *settings.shape)
            costs = self._trials.costs(np.broadcast_to(settings, shape))
            self._take(settings, costs.mean(axis=0).argmin(axis=0)[self._by_group])

    def _scan(self, links: Flags, knobs: Integers, scan: Scan) -> None:
        steps = np.arange(-scan.reach, scan.reach + 1)
        levels = np.where(links, self._levels(scan.ratio, steps[:, None]), self.thresholds)
        shape = (self._share(scan.share), len(steps), knobs.max() + 1)
        order = self._generator.random(shape).argsort(axis=1)
        costs = self._trials.costs(levels[order[:, :, knobs], np.arange(len(knobs))])

        knob_groups = self._by_group[np.unique(knobs, return_index=True)[1]]
        curves = np.take_along_axis(costs[:, :, knob_groups], order.argsort(axis=1), axis=1)
        if not scan.fine:  # one blown-up episode must not hide what all the others show
            curves = np.log(curves + 0.1 * np.median(curves, axis=0).min(axis=0) + 1e-300)
        elif not self._whole:
            basis = np.vander(steps, 3)
            curves = basis @ np.linalg.pinv(basis) @ curves
        rises = curves - curves[:, scan.reach, None]
        bounds = rises.mean(axis=0) + _CAUTION * rises.std(axis=0) / np.sqrt(len(rises) - 1)
        self._take(
            levels, np.where(bounds.min(axis=0) < 0, bounds.argmin(axis=0), scan.reach)[knobs]
        )

    def _levels(self, ratio: float, steps: Integers) -> Floats:
        levels: Floats = self.thresholds * ratio ** steps.astype(np.float64)
        if self._whole:
            moves = np.maximum(np.rint(np.abs(levels - self.thresholds)), np.abs(steps))
            levels = np.maximum(self.thresholds + np.sign(steps) * moves, 1)
        return levels

    def _take(self, settings: Floats, choice: Integers) -> None:
        self.thresholds = settings[choice, np.arange(len(choice))]

    def _share(self, share: float) -> int:
        return max(round(share * self._episodes), 3)
