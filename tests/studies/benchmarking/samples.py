"""Benchmarks of made-up costs, and quick rivals."""

from collections import Counter
from dataclasses import replace

import numpy as np

import dvoi_gym
from dvoi_studies import BenchmarkTable
from dvoi_studies.benchmarking import contest
from dvoi_studies.benchmarking.scores import Field, Measured, standing
from tests.studies.report.samples import result

SMALL = dvoi_gym.load_scenario("scalar").replace(horizon=8, name="small")


def measured(costs, name="run", **changes):
    costs = np.broadcast_to(np.asarray(costs, float), np.shape(costs) or 100)
    made = replace(result(1), excess_cost=costs.mean(), episode_excess_costs=costs, **changes)
    return Measured.of(name, made)


def field(scenario, **baselines):
    if isinstance(scenario, str):
        scenario = SMALL.replace(name=scenario)
    return Field(scenario, {name: each._replace(name=name) for name, each in baselines.items()}, {})


def table(policies, fields, episodes=100):
    """`policies[label][scenario]` is a list of runs."""
    standings = [standing(label, runs, fields, 0) for label, runs in policies.items()]
    return BenchmarkTable(
        standings=standings, fields=fields, episodes=episodes, seed=0, sampled=False
    )


def skip_tuning(monkeypatch):
    """Counts the baselines that are made. Quick ones stand in for those that are tuned."""
    counts, find = Counter(), contest.find_policy

    def counting(name, scenario):
        counts[name] += 1
        return find("always" if name.startswith(("threshold", "aoi")) else name, scenario)

    monkeypatch.setattr(contest, "find_policy", counting)
    return counts
