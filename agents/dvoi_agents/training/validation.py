"""Measure checkpoints and baselines on episodes that training and evaluation never see."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

import dvoi_baselines
from dvoi_agents.scheduler import LearnedScheduler
from dvoi_agents.training.learner import Learner
from dvoi_agents.training.settings import Settings
from dvoi_agents.training.start import baseline
from dvoi_baselines.registry import CENTRALISED_BASELINE
from dvoi_gym.evaluation import compare, evaluate
from dvoi_gym.evaluation.moments import Moments
from dvoi_gym.evaluation.policy import Policy
from dvoi_gym.evaluation.result import Result
from dvoi_gym.simulator.seeding import Purpose, reserved_seed
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import UserError

_MOST_DECISIONS = 3_000_000
"""For one checkpoint, unless the run is far longer than any default."""

_INTERVALS = 1.3
"""A win over the start is this many 95 % intervals wide, since ten checkpoints each get a try."""

_LEAST_JUDGED = 200
_RIVALS = ("dvoi", "periodic", "aoi", "threshold", "optimal")

Snapshot = Callable[[Floats], LearnedScheduler]


class Validation:
    def __init__(self, learner: Learner) -> None:
        self._learner, self._scenario = learner, learner.scenario
        settings, links = learner.settings, len(self._scenario.links)
        self.seed = reserved_seed(Purpose.VALIDATION, settings.seed)
        self.calibration_seed = reserved_seed(Purpose.CALIBRATION, settings.seed)
        decisions = settings.steps * (links if settings.centralised else 1)
        validated = decisions / 2
        if learner.tuned:
            validated = min(validated, max(_MOST_DECISIONS, decisions / 16))
        self.episodes = int(np.clip(validated / (links * self._scenario.horizon), 8, 2000))
        self._start_costs: Floats | None = None

    def measure(self, scheduler_at: Snapshot, prices: Floats, tries: int = 6) -> dict[str, Any]:
        """One entry of the run's history. Under budgets, the prices are first fitted to them."""
        budgets = self._learner.budgets
        if budgets:
            prices = budgets.settle(prices, lambda at: self._use(scheduler_at(at)), tries)
        result = self._evaluate(scheduler_at(prices), self.seed)
        if self._start_costs is None:
            start = self._learner.untrained(np.array([hop.price for hop in self._scenario.hops]))
            self._start_costs = self._evaluate(start, self.seed).episode_excess_costs
        assert result.episode_excess_costs is not None
        assert self._start_costs is not None
        rise = Moments.of(result.episode_excess_costs - self._start_costs)
        return {
            "cost": self._cost(result),
            "score": budgets.penalised_cost(result, prices) if budgets else result.excess_cost,
            f"beats_{self._learner.settings.start}": bool(rise.mean < -_INTERVALS * rise.ci95),
            "overrun": budgets.overrun(result) if budgets else 0.0,
            "excess_cost": result.excess_cost,
            "staleness_cost": result.staleness_cost,
            "transmissions": list(result.transmissions),
            "diverged": result.diverged,
            "prices": prices.tolist(),
        }

    def baselines(self) -> dict[str, float]:
        """The costs of all that see no more than the run. One that does not apply is left out."""
        if self._learner.budgets:
            return self._calibrated_dvoi()
        costs = {}
        for name in [*_RIVALS, *[CENTRALISED_BASELINE] * self._learner.settings.centralised]:
            with suppress(dvoi_baselines.NotApplicable):
                policy = baseline(name, self._scenario)
                costs[name] = self._cost(self._evaluate(policy, self.seed))
        return costs

    def verdict(self, scheduler: Policy, baselines: Mapping[str, float]) -> dict[str, Any] | None:
        """Against the best baseline, on episodes that chose neither. None under budgets."""
        if self._learner.budgets:
            return None
        rival, episodes = (
            min(baselines, key=baselines.__getitem__),
            max(self.episodes, _LEAST_JUDGED),
        )
        policies = {"learned": scheduler, rival: baseline(rival, self._scenario)}
        results = compare(
            self._scenario, policies, episodes, self.seed + 1, reference=rival, workers=1
        )
        learned = results["learned"]
        return {
            "rival": rival,
            "episodes": episodes,
            "excess_cost": learned.excess_cost,
            "rival_excess_cost": results[rival].excess_cost,
            "difference_ci95": learned.difference_ci95,
        }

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

    def _use(self, policy: Policy) -> Floats:
        return np.array(self._evaluate(policy, self.calibration_seed).transmissions)

    def _evaluate(self, policy: Policy, seed: int) -> Result:
        return evaluate(self._scenario, policy, self.episodes, seed, workers=1, keep_episodes=True)


def best_entry(history: list[dict[str, Any]], settings: Settings) -> dict[str, Any]:
    """The cheapest checkpoint that keeps the budgets or, without them, clearly beats the start."""
    start, *later = history
    better = f"beats_{settings.start}"
    candidates = [start, *(entry for entry in later if settings.budgets or entry[better])]
    return min(candidates, key=lambda entry: (entry["overrun"], entry["score"]))
