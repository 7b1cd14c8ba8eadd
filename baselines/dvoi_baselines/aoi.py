"""Tuned thresholds on the age of information."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dvoi_baselines.routes import deadlines, routes_of
from dvoi_baselines.shares import fitting_periods
from dvoi_baselines.tuning import Scan, Tuner
from dvoi_gym.arrays import Array, Flags, Floats
from dvoi_gym.policy import Scheduler
from dvoi_gym.scenario import ScenarioSource
from dvoi_gym.slots import Slots


class AoI(Scheduler):
    """Send once the lag reaches the link's threshold; under a capacity, the oldest receivers.

    It never reads a mismatch. Unlike `periodic`, its sensors send again at once after a loss.

    Attributes:
        thresholds: One per link, in steps. At 1, a link forwards whatever is new; above the
            horizon, it never sends.
    """

    information = "distributed"
    thread_safe = True

    def __init__(self, scenario: ScenarioSource) -> None:
        super().__init__(scenario)
        self._slots = Slots(self.scenario)
        self._deadlines = deadlines(routes_of(self.scenario))
        # Among equal ages, the loop that has most to lose in a step goes first.
        ranks = np.argsort(np.argsort(self.layout.gain_scale, kind="stable"))
        self._tie_breaks = ranks / len(ranks)
        thresholds = np.minimum(self._tuned(), self.scenario.horizon + 1)
        self.thresholds = tuple(int(threshold) for threshold in thresholds)
        self._decide = self._rule(thresholds)

    def decide(self, observations: Array) -> Flags:
        return self._decide(observations)

    def _rule(self, thresholds: Floats) -> Callable[[Array], Flags]:
        return partial(self._requests, np.log1p(thresholds - 0.5).astype(np.float32))

    def _requests(self, cutoffs: Array, observations: Array) -> Flags:
        requests: Flags = observations[:, self.layout.lag] > cutoffs
        steps = self.layout.step_of(observations)
        if steps.max(initial=0) >= self._deadlines.min():
            requests &= steps[:, None] < self._deadlines
        if self._slots.contended:
            ages = self.layout.age_of(observations) + self.layout.lag_of(observations)
            self._slots.keep_best(requests, ages + self._tie_breaks)
        return requests

    def _tuned(self) -> Floats:
        never, links = self.scenario.horizon + 1.0, self.scenario.links
        periods = fitting_periods(routes_of(self.scenario))
        start = np.array(
            [1.0 if link.position else min(periods[link.loop], never) for link in links]
        )
        tuner = Tuner(self.scenario, self._rule, start, whole=True)
        tuner.scan_together(tuner.sensors, Scan(1.3, 3, 0.15))
        tuner.scan_together(tuner.relays, Scan(1.5, 2, 0.15))
        coarse = tuner.thresholds
        if tuner.several_knobs:
            for _ in range(3):
                tuner.scan_apart(Scan(1.4, 1, 0.6))
        tuner.scan_apart(Scan(1.1, 1, 1, fine=True))
        tuner.play_off([start, coarse, np.full_like(start, never)], 0.6)
        return tuner.thresholds
