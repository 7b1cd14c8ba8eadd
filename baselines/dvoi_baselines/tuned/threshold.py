"""Tuned thresholds on the gain."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dvoi_baselines.base import Baseline
from dvoi_baselines.routes import routes_of
from dvoi_baselines.slots import Slots
from dvoi_baselines.tuned.tuning import Tuner
from dvoi_gym.scenario import ScenarioSource
from dvoi_gym.support.arrays import Array, Flags, Floats


class Threshold(Baseline):
    """Send where the gain exceeds the link's threshold; under a capacity, the largest gains.

    dVoI is the case in which each threshold is the hop's price.

    Attributes:
        thresholds: One per link, in units of cost. At zero, a link forwards whatever is new.
    """

    def __init__(self, scenario: ScenarioSource) -> None:
        super().__init__(scenario)
        self._slots = Slots(self.scenario)
        thresholds = self._tuned()
        self.thresholds: tuple[float, ...] = tuple(thresholds.tolist())
        self._decide = self._rule(thresholds)

    def decide(self, observations: Array) -> Flags:
        return self._decide(observations)

    def _rule(self, thresholds: Floats) -> Callable[[Array], Flags]:
        return partial(self._requests, self.layout.encode_gain(thresholds).astype(np.float32))

    def _requests(self, cutoffs: Array, observations: Array) -> Flags:
        requests: Flags = observations[:, self.layout.gain] > cutoffs
        if self._slots.contended:
            self._slots.keep_best(requests, self.layout.gain_of(observations))
        return requests

    def _tuned(self) -> Floats:
        prices = np.array([self.scenario.hops[link.hop].price for link in self.scenario.links])
        tuner = Tuner(self.scenario, self._rule, self._start())

        def levels(ratio: float, reach: int) -> Floats:
            return np.outer(ratio ** np.arange(-reach, reach + 1.0), tuner.thresholds)

        tuner.scan(levels(3, 3), tuner.sensors, tuner.together, 0.1, "logarithm")
        tuner.scan(levels(2, 2), tuner.relays, tuner.together, 0.5, "logarithm")
        tuner.scan(levels(1.6, 3), tuner.sensors, tuner.together, 0.3, "logarithm")
        coarse, tuned = tuner.thresholds, tuner.sensors | tuner.relays
        if len(tuner.turns()) > 1:
            tuner.scan(levels(2, 2), tuned, tuner.apart, 1, "logarithm")
            tuner.scan(levels(1.5, 2), tuned, tuner.apart, 1.5, "parabola")
        tuner.scan(levels(1.2, 3), tuned, tuner.apart, 1.5, "parabola")
        tuner.scan(levels(1.12, 3), tuned, tuner.apart, 1.5, "parabola")
        forwarding = np.where(tuner.sensors, tuner.thresholds, 0)
        tuner.play_off([prices, coarse, forwarding, np.full_like(prices, np.inf)], 1.5)
        return tuner.thresholds

    def _start(self) -> Floats:
        """The sensor decides for the whole route, at the summed price."""
        routes, start = routes_of(self.scenario), []
        for link, scale in zip(self.scenario.links, self.layout.gain_scale, strict=True):
            route = routes[link.loop]
            price = sum(hop.price for hop in route.hops[link.position :])
            if any(route.contended[link.position :]):  # a slot has a value, even if it is free
                price = max(price, scale)
            if link.position:
                start.append(0 if route.predictable else price / 3)
            else:
                # A packet keeps saving after its step. For a random walk the best threshold is
                # near √(6 · price · scale), and for other plants nearer the price.
                start.append(np.sqrt(price * min(price, np.sqrt(6 * price * scale))))
        return np.array(start, dtype=np.float64)
