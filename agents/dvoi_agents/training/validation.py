"""Measure checkpoints and baselines on episodes that training and evaluation never see."""

from typing import Any

import numpy as np

import dvoi_baselines
from dvoi_agents.network import Network
from dvoi_agents.scheduler import LearnedScheduler
from dvoi_agents.training.learner import Learner
from dvoi_gym.evaluation import compare, evaluate
from dvoi_gym.evaluation.policy import Policy
from dvoi_gym.evaluation.result import Result
from dvoi_gym.simulator.seeding import Purpose, reserved_seed
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import UserError

_FULL_RUN = 1_000_000
"""Shorter runs are trials, and do not wait for the `threshold` baseline to be tuned."""

_INTERVALS = 1.3
"""A win over dVoI is this many 95 % intervals wide, since ten checkpoints each get a try."""


class Validation:
    def __init__(self, learner: Learner) -> None:
        self._learner, self._scenario = learner, learner.scenario
        settings, links = learner.settings, len(self._scenario.links)
        self.seed = reserved_seed(Purpose.VALIDATION, settings.seed)
        self.calibration_seed = reserved_seed(Purpose.CALIBRATION, settings.seed)
        self._decisions = settings.steps * (links if settings.centralised else 1)
        self.episodes = int(
            np.clip(self._decisions / 2 / (links * self._scenario.horizon), 8, 2000)
        )

    def measure(self, network: Network, prices: Floats, tries: int = 6) -> dict[str, Any]:
        """One entry of the run's history. Under budgets, the prices are first fitted to them."""
        budgets = self._learner.budgets
        if budgets:
            prices = budgets.settle(prices, lambda at: self._use(network, at), tries)
        policies: dict[str, Policy] = {"learned": self._scheduler(network, prices)}
        policies["dvoi"] = dvoi_baselines.make("dvoi", self._scenario)
        result = compare(
            self._scenario, policies, self.episodes, self.seed, reference="dvoi", workers=1
        )["learned"]
        margin = _INTERVALS * (result.difference_ci95 or 0.0)
        return {
            "cost": self._cost(result),
            "score": budgets.penalised_cost(result, prices) if budgets else result.excess_cost,
            "beats_dvoi": bool((result.difference or 0.0) < -margin),
            "overrun": budgets.overrun(result) if budgets else 0.0,
            "excess_cost": result.excess_cost,
            "staleness_cost": result.staleness_cost,
            "transmissions": list(result.transmissions),
            "diverged": result.diverged,
            "prices": prices.tolist(),
        }

    def baselines(self) -> dict[str, float]:
        """The costs to draw beside the learning curve. One that does not apply is left out."""
        if self._learner.budgets:
            return self._calibrated_dvoi()
        costs = {}
        for name in ("dvoi", "periodic", "threshold")[: 3 if self._decisions >= _FULL_RUN else 2]:
            try:
                policy = dvoi_baselines.make(name, self._scenario)
            except UserError:
                continue
            costs[name] = self._cost(self._evaluate(policy, self.seed))
        return costs

    def _calibrated_dvoi(self) -> dict[str, float]:
        seed = self._learner.settings.seed
        try:
            priced = dvoi_baselines.calibrate(self._scenario, episodes=self.episodes, seed=seed)
        except UserError:
            return {}
        policy = dvoi_baselines.make("dvoi", priced.scenario)
        return {"calibrated dvoi": self._cost(self._evaluate(policy, self.seed))}

    def _cost(self, result: Result) -> float:
        budgets = self._learner.budgets
        return budgets.cost(result) if budgets else result.excess_cost

    def _use(self, network: Network, prices: Floats) -> Floats:
        result = self._evaluate(self._scheduler(network, prices), self.calibration_seed)
        return np.array(result.transmissions)

    def _scheduler(self, network: Network, prices: Floats) -> LearnedScheduler:
        return LearnedScheduler(self._scenario, network, self._learner.thresholds(prices))

    def _evaluate(self, policy: Policy, seed: int) -> Result:
        return evaluate(self._scenario, policy, self.episodes, seed, workers=1)


def best_entry(history: list[dict[str, Any]], budgets: bool) -> dict[str, Any]:
    """The cheapest checkpoint that keeps the budgets or, without them, clearly beats dVoI."""
    start, *later = history
    candidates = [start, *(entry for entry in later if budgets or entry["beats_dvoi"])]
    return min(candidates, key=lambda entry: (entry["overrun"], entry["score"]))
