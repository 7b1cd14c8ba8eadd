"""Dual ascent: raise a hop's price while it is over its budget, and lower it while under."""

from collections.abc import Callable

import numpy as np

from dvoi_agents.training.rewards import route_prices
from dvoi_gym.evaluation.result import Result
from dvoi_gym.simulator.observation import ObservationLayout
from dvoi_gym.support.arrays import Floats

_TOLERANCE = 0.01
"""A budget counts as met up to this much over it, plus the sampling error."""

_SETTLED = 0.004
_LARGEST_ERROR = 0.5
_LARGEST_PRICE = 1e9
"""In units of the gain's scale. It keeps a budget that cannot be met from overflowing."""


class Budgets:
    """Hops without a budget keep their prices."""

    def __init__(self, layout: ObservationLayout) -> None:
        self._scenario = scenario = layout.scenario
        self.limited = np.array([hop.budget is not None for hop in scenario.hops])
        self.limits = np.array([hop.budget or 0.0 for hop in scenario.hops])
        self._hops = np.array([link.hop for link in scenario.links])
        self._gain_scale = self._mean_per_hop(layout.gain_scale)

    def ascend(self, prices: Floats, use: Floats, rate: float) -> Floats:
        """One step, in proportion to what the hop's packets pay, so that any scale will do."""
        paid = self._mean_per_hop(route_prices(self._scenario, prices))
        step = rate * (paid + 0.1 * self._gain_scale) * self._errors(prices, use)
        moved = np.clip(prices + step, 0, _LARGEST_PRICE * self._gain_scale)
        return np.where(self.limited, moved, prices)

    def settle(self, prices: Floats, use_at: Callable[[Floats], Floats], tries: int) -> Floats:
        """Ascend with the network held still, and return the prices that came nearest."""
        nearest, least, rate, previous = prices, np.inf, 1.0, np.zeros_like(prices)
        for _ in range(tries):
            use = use_at(prices)
            errors = self._errors(prices, use)
            if (worst := np.abs(errors).max()) <= least:
                nearest, least = prices, worst
            if worst < _SETTLED:
                break
            rate = rate / 2 if errors @ previous < 0 else min(1.3 * rate, 3.0)
            prices, previous = self.ascend(prices, use, rate), errors
        return nearest

    def overrun(self, result: Result) -> float:
        """The largest share by which a hop exceeds its budget and the tolerance, or zero."""
        least = np.array(result.transmissions) - result.transmissions_ci95
        over = least - (1 + _TOLERANCE) * self.limits
        return float(np.max((over / np.maximum(self.limits, 1))[self.limited], initial=0))

    def cost(self, result: Result) -> float:
        """What the constrained problem minimises: staleness, and the other hops' bills."""
        prices = np.array([hop.price for hop in self._scenario.hops])
        return result.staleness_cost + float((prices * ~self.limited) @ result.transmissions)

    def penalised_cost(self, result: Result, prices: Floats) -> float:
        """`cost`, plus the price of any requests beyond the budgets."""
        over = np.maximum(np.array(result.transmissions) - self.limits, 0) * self.limited
        return self.cost(result) + float(prices @ over)

    def _errors(self, prices: Floats, use: Floats) -> Floats:
        """Relative overuse; zero where a budget is absent, or slack at price zero."""
        errors = (use - self.limits) / np.maximum(self.limits, 1e-3)
        binding = self.limited & ((prices > 0) | (errors > 0))
        return np.where(binding, np.clip(errors, -_LARGEST_ERROR, _LARGEST_ERROR), 0.0)

    def _mean_per_hop(self, values: Floats) -> Floats:
        hops = len(self.limits)
        counts = np.maximum(np.bincount(self._hops, minlength=hops), 1)
        return np.bincount(self._hops, values, hops) / counts
