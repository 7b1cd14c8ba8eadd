"""Measure checkpoints and baselines on episodes that training and evaluation never see."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from dvoi_agents.training.learner import Learner
from dvoi_agents.training.start import baseline
from dvoi_baselines import calibrate, make
from dvoi_baselines.registry import applicable, best, rivals
from dvoi_gym.evaluation import evaluate
from dvoi_gym.evaluation.moments import Moments
from dvoi_gym.evaluation.policy import Policy
from dvoi_gym.evaluation.result import Result, episode_costs
from dvoi_gym.simulator.seeding import Purpose, reserved_seed
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import UserError

_MOST_DECISIONS = 3_000_000
"""For one checkpoint, unless the run is far longer than any default."""

_INTERVALS = 1.3
"""A win over the start is this many 95 % intervals wide, since ten checkpoints each get a try."""

_SECOND_LOOK = 4
"""Times as many episodes, for a checkpoint that may have a small lead over a tuned start."""

_LEAST_JUDGED = 200


class Validation:
    """`history` has an entry for each checkpoint that was measured. The first is the start."""

    def __init__(self, learner: Learner) -> None:
        self._learner, self._scenario, self._budgets = learner, learner.scenario, learner.budgets
        settings, links = learner.settings, len(self._scenario.links)
        self.history: list[dict[str, Any]] = []
        self.seed = reserved_seed(Purpose.VALIDATION, settings.seed)
        self.calibration_seed = reserved_seed(Purpose.CALIBRATION, settings.seed)
        decisions = settings.steps * (links if settings.centralised else 1)
        validated = decisions / 2
        if settings.tuned:
            validated = min(validated, max(_MOST_DECISIONS, decisions / 16))
        self.episodes = int(np.clip(validated / (links * self._scenario.horizon), 8, 2000))
        self._information = "centralised" if settings.centralised else "distributed"
        self._beats_key = f"beats_{settings.start}"
        self._start_costs: dict[int, Floats] = {}

    def best(self) -> dict[str, Any]:
        """The cheapest entry that keeps the budgets or, without them, clearly beats the start."""
        start, *later = self.history
        candidates = [start, *(each for each in later if self._budgets or each[self._beats_key])]
        return min(candidates, key=lambda entry: (entry["overrun"], entry["score"]))

    def measure(self) -> dict[str, Any]:
        """The entry for the learner as it stands. Under budgets, its prices are first fitted."""
        learner, budgets = self._learner, self._budgets
        scheduler_at, prices = learner.snapshot(), learner.prices
        if budgets:  # the scenario's own prices may be far from those that meet them
            tries = 6 if self.history else 40
            prices = budgets.settle(prices, lambda at: self._use(scheduler_at(at)), tries)
        scheduler = scheduler_at(prices)
        result = self._evaluate(scheduler, self.seed)
        beats = self._beats_start(result, _INTERVALS)
        # A tuned start leaves only small gains, which the usual episodes may not show.
        late = learner.settings.tuned and 2 * learner.done > learner.steps
        if late and not beats and not budgets and result.excess_cost < self.best()["cost"]:
            again = self._evaluate(scheduler, self.seed + 2, _SECOND_LOOK * self.episodes)
            beats = self._beats_start(again, 1)
        return {
            "steps": learner.done,
            "cost": self._cost(result),
            "score": budgets.penalised_cost(result, prices) if budgets else result.excess_cost,
            self._beats_key: beats,
            "overrun": budgets.overrun(result) if budgets else 0.0,
            "excess_cost": result.excess_cost,
            "staleness_cost": result.staleness_cost,
            "transmissions": list(result.transmissions),
            "diverged": result.diverged,
            "prices": prices.tolist(),
        }

    def baselines(self) -> dict[str, float]:
        """The costs of all that see no more than the run. One that does not apply is left out."""
        if self._budgets:
            return self._calibrated()
        names = dict.fromkeys(["dvoi", *rivals(self._information)])
        made = applicable(names, lambda name: baseline(name, self._scenario))
        return {name: self._cost(self._evaluate(each, self.seed)) for name, each in made.items()}

    def verdict(self, scheduler: Policy, baselines: Mapping[str, float]) -> dict[str, Any] | None:
        """Against the best baseline, on fresh episodes. None under budgets."""
        if self._budgets:
            return None
        episodes = max(self.episodes, _LEAST_JUDGED)
        results = {
            name: self._evaluate(baseline(name, self._scenario), self.seed + 1, episodes)
            for name in baselines
        }
        rival = best(results, self._information)
        learned = self._evaluate(scheduler, self.seed + 1, episodes)
        rise = Moments.of(episode_costs(learned) - episode_costs(results[rival]))
        return {
            "rival": rival,
            "episodes": episodes,
            "excess_cost": learned.excess_cost,
            "rival_excess_cost": results[rival].excess_cost,
            "difference_ci95": float(rise.ci95),
        }

    def _beats_start(self, result: Result, intervals: float) -> bool:
        if (seed := result.seed) not in self._start_costs:
            start = self._learner.untrained(np.array([hop.price for hop in self._scenario.hops]))
            self._start_costs[seed] = episode_costs(self._evaluate(start, seed, result.episodes))
        rise = Moments.of(episode_costs(result) - self._start_costs[seed])
        return bool(rise.mean < -intervals * rise.ci95)

    def _calibrated(self) -> dict[str, float]:
        """The baselines that are quick to calibrate. dVoI alone would be no rival on a medium."""
        seed, costs = self._learner.settings.seed, {}
        for name in ("dvoi", "periodic") if self._scenario.media else ("dvoi",):
            with suppress(UserError):
                priced = calibrate(self._scenario, name, episodes=self.episodes, seed=seed)
                policy = make(name, priced.scenario)
                costs[f"calibrated {name}"] = self._cost(self._evaluate(policy, self.seed))
        return costs

    def _cost(self, result: Result) -> float:
        return self._budgets.cost(result) if self._budgets else result.excess_cost

    def _use(self, policy: Policy) -> Floats:
        return np.array(self._evaluate(policy, self.calibration_seed).transmissions)

    def _evaluate(self, policy: Policy, seed: int, episodes: int | None = None) -> Result:
        count = episodes or self.episodes
        return evaluate(self._scenario, policy, count, seed, workers=1, keep_episodes=True)
