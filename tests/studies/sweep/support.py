"""Small sweeps, and a stand-in for the worker processes, whose start costs seconds of imports."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import dvoi_baselines
import dvoi_gym
from dvoi_studies.report.comparison import Comparison, Row
from dvoi_studies.sweep.grid import jobs_of
from dvoi_studies.sweep.local import LocalWorkers
from dvoi_studies.sweep.store import Trial
from dvoi_studies.sweep.summary import summarised

SMALL = dvoi_gym.load_scenario("scalar").replace(horizon=20)
QUICK = {"steps": 256, "hyperparameters": {"n_envs": 16}, "episodes": 30, "baselines": ["dvoi"]}


def run_in_process(monkeypatch):
    """Returns the list to which each (order, outcome) is added."""
    exchanged = []

    def run(self, function, orders):
        for index, order in reversed(list(enumerate(orders))):  # jobs may end in any order
            exchanged.append((order, function(order)))
            yield index, exchanged[-1][1]

    monkeypatch.setattr(LocalWorkers, "run", run)
    return exchanged


def made_up_summary(learned, baselines, scenario=SMALL):
    """`learned` gives each kind's excess costs by seed and episode, `baselines` by episode."""
    real = dvoi_gym.evaluate(SMALL, dvoi_baselines.make("dvoi", SMALL), 2)

    def result(costs, information):
        costs = np.asarray(costs, float)
        measured = {"excess_cost": costs.mean(), "episode_excess_costs": costs}
        return replace(real, information=information, episodes=len(costs), **measured)

    rows = {
        name: Row(name, result(costs, "centralised" if "central" in name else "distributed"))
        for name, costs in baselines.items()
    }
    comparison = Comparison(
        scenario=scenario, rows=tuple(rows.values()), reference=rows["dvoi"].result
    )
    trials = [
        Trial(job, Path(), result(costs, kind), 1.0, 1.0, None)
        for kind, by_seed in learned.items()
        for job, costs in zip(
            jobs_of(
                scenario, seeds=range(len(by_seed)), kinds=[kind], episodes=2, evaluation_seed=0
            ),
            by_seed,
            strict=True,
        )
    ]
    return summarised(scenario, {1.0: comparison}, trials, [])
