"""Tune a rule's setting by simulation: one threshold per link, and perhaps more rows of numbers.

A knob is a set of thresholds that move together. A scan tries a few levels of many knobs at once.
Within an episode each knob takes each of its levels once, in a random order of its own, so the
other knobs' effects average out of its curve. A descent moves every row at once, for numbers that
are only good together, as a radio's threshold and its probability are.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dvoi_baselines.routes import numbered, routes_of
from dvoi_baselines.trials import Rule, Trials, affordable_episodes, sharing_of
from dvoi_gym.scenario import Scenario
from dvoi_gym.support.arrays import Flags, Floats, Integers
from dvoi_gym.support.progress import tracked

Reading = Literal["logarithm", "mean", "parabola"]
"""How a knob's curve is read. Under the logarithm, one blown-up episode does not hide what all
the others show. A parabola through levels that lie close together averages their noise."""

THRESHOLD = 0
"""The first row of every setting."""

_ROUNDS = 32
_MOST_KINDS = 24
"""With more kinds of link, a descent cannot tell them apart, and moves them hop by hop."""

_CAUTION = 0.75
"""A choice is given up only for a saving of more than this many standard errors."""


class Tuner:
    """Arrays have one entry per link. `share` is a share of the affordable episodes.

    Attributes:
        setting: The best so far, as [row, link].
        sensors: The first link of each route.
        relays: The relays that are worth tuning. The others forward whatever is new.
        together: Knob numbers, one for each group of loops.
        apart: Knob numbers, one for each link. Loops of one kind share theirs.
    """

    def __init__(
        self, scenario: Scenario, rule: Rule, start: Floats, trials: type[Trials] = Trials
    ) -> None:
        self._trials = trials(scenario, rule)
        self._episodes = trials.speed * affordable_episodes(scenario)
        self._generator = np.random.default_rng(0)

        routes, links = routes_of(scenario), scenario.links
        self.setting = start
        self.sensors: Flags = np.array([link.position == 0 for link in links])
        self.relays: Flags = ~self.sensors & [not routes[link.loop].predictable for link in links]
        self.together = self._trials.link_groups
        kinds = sharing_of(scenario).kinds
        self.apart = numbered([(kinds[link.loop], link.position) for link in links])
        self._roles = numbered(
            [
                (group, link.hop, link.position == 0)
                for group, link in zip(self.together, links, strict=True)
            ]
        )

    @property
    def thresholds(self) -> Floats:
        thresholds: Floats = self.setting[THRESHOLD]
        return thresholds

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
        costs = self._trials.costs(self._with(levels[order[:, :, knobs], np.arange(len(knobs))]))

        knob_groups = self.together[np.unique(knobs, return_index=True)[1]]
        curves = np.take_along_axis(costs[:, :, knob_groups], order.argsort(axis=1), axis=1)
        if reading == "logarithm":
            curves = np.log(curves + 0.1 * np.median(curves, axis=0).min(axis=0) + 1e-300)
        elif reading == "parabola":
            basis = np.vander(np.arange(len(levels)) - middle, 3)
            curves = basis @ np.linalg.pinv(basis) @ curves
        self._take(self._with(levels), _best(curves, middle)[knobs])

    def descend(
        self,
        free: Flags,
        own_rows: Sequence[int],
        lowest: ArrayLike = 0,
        highest: ArrayLike = np.inf,
    ) -> None:
        """Move the `free` entries of the setting, by factors, down the cost's gradient.

        Each episode runs with a random change and with its opposite. Each group has a knob for
        every row, and in `own_rows` each kind of link has one more.
        """
        kinds = self.apart if self.apart.max() < _MOST_KINDS else self._roles
        own = np.zeros_like(free)
        own[list(own_rows)] = free[list(own_rows)]
        families = [(self.together, free), (kinds, own)]
        for progress in tracked(np.linspace(0, 1, _ROUNDS), "descent"):
            spread, stride = 0.25 * 0.6**progress, 0.5 * 0.1**progress
            shapes = [(self._share(1), len(free), knobs.max() + 1) for knobs, _ in families]
            draws = list(map(self._generator.standard_normal, shapes))
            pairs = list(zip(families, draws, strict=True))
            change = spread * sum(draw[:, :, knobs] * moved for (knobs, moved), draw in pairs)
            costs = self._trials.costs(self.setting * np.exp(np.stack([change, -change], axis=1)))
            # A blown-up episode counts, but not so much that it hides all the others.
            tamed = np.arcsinh(costs / (3 * np.median(costs, axis=(0, 1)) + 1e-300))
            rises, step = tamed[:, 0] - tamed[:, 1], np.zeros_like(self.setting)
            for (knobs, moved), draw in pairs:
                groups = self.together[np.unique(knobs, return_index=True)[1]]
                slopes = draw * rises[:, None, groups]
                evidence = slopes.sum(axis=0) / (np.linalg.norm(slopes, axis=0) + 1e-300)
                step -= np.clip(evidence / 3, -1, 1)[:, knobs] * moved
            stepped = np.clip(self.setting * np.exp(stride * step), lowest, highest)
            self.setting = np.where(free, stepped, self.setting)

    def play_off(self, rivals: Sequence[Floats], share: float) -> None:
        """For each group, take the cheapest of these and the present. In doubt, the first rival.

        A rival is a whole setting, or thresholds alone.
        """
        whole = [
            rival if rival.ndim == 2 else self._with(rival) for rival in (*rivals, self.setting)
        ]
        settings = np.array(list({each.tobytes(): each for each in whole}.values()))
        if len(settings) > 1:
            shape = (self._share(share), *settings.shape)
            costs = self._trials.costs(np.broadcast_to(settings, shape))
            self._take(settings, _best(costs, 0)[self.together])

    def _with(self, thresholds: Floats) -> Floats:
        """Settings [..., row, link] that have these thresholds [..., link]."""
        settings = np.tile(self.setting, (*thresholds.shape[:-1], 1, 1))
        settings[..., THRESHOLD, :] = thresholds
        return settings

    def _take(self, settings: Floats, choice: Integers) -> None:
        self.setting = settings[choice, :, np.arange(len(choice))].T

    def _share(self, share: float) -> int:
        return max(round(share * self._episodes), 3)


def _best(costs: Floats, holder: int) -> Integers:
    """For each column of costs [episode, choice, column], the cheapest that beats the holder."""
    rises = costs - costs[:, holder, None]
    means, errors = rises.mean(axis=0), rises.std(axis=0) / np.sqrt(len(rises) - 1)
    clear = means + _CAUTION * errors < 0
    return np.where(clear.any(axis=0), np.where(clear, means, 0).argmin(axis=0), holder)
