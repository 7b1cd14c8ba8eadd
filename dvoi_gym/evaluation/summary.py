"""From played batches to a `Result`."""

from typing import Any, NamedTuple

import numpy as np

from dvoi_gym.evaluation.moments import Moments
from dvoi_gym.evaluation.result import Result
from dvoi_gym.evaluation.runaway import find_runaway
from dvoi_gym.lqg import floor
from dvoi_gym.scenario import Scenario
from dvoi_gym.simulator import Outputs, Simulator, records
from dvoi_gym.support.arrays import Floats

Sample = dict[str, Floats]
"""Quantities of one batch, each with the episodes on its first axis."""


def sample_of(simulator: Simulator, last: Outputs) -> Sample:
    requests = simulator.per_link(records.EPISODE_REQUESTS)
    staleness = simulator.per_loop(records.EPISODE_STALENESS)
    bills = simulator.loop_communication_cost(records.EPISODE_REQUESTS)
    lqg, communication = simulator.per_loop(records.EPISODE_LQG).sum(axis=1), bills.sum(axis=1)
    per_hop = np.zeros((len(simulator.scenario.hops), simulator.size))
    for link, counts in zip(simulator.scenario.links, requests.T, strict=True):
        per_hop[link.hop] += counts
    return {
        "total": lqg + communication,
        "excess": staleness.sum(axis=1) + communication,
        "lqg": lqg,
        "staleness": staleness.sum(axis=1),
        "communication": communication,
        "hops": per_hop.T,
        "links": requests,
        "loops": staleness + bills,
        "collisions": last.costs[records.EPISODE_COLLISIONS],
        "diverged": simulator.per_loop(records.DIVERGED).max(axis=1),
    }


class Summary(NamedTuple):
    moments: dict[str, Moments]
    kept: list[Floats]

    @classmethod
    def of(cls, sample: Sample, keep_episodes: bool) -> "Summary":
        kept = [np.stack([sample["excess"], sample["total"]])] if keep_episodes else []
        return cls({name: Moments.of(values) for name, values in sample.items()}, kept)

    def joined(self, other: "Summary") -> "Summary":
        moments = {name: each + other.moments[name] for name, each in self.moments.items()}
        return Summary(moments, self.kept + other.kept)

    def result(self, scenario: Scenario, seed: int, sampled: bool, **findings: Any) -> Result:
        moments = self.moments
        excess, difference = moments["excess"], moments.get("difference")
        kept = np.concatenate(self.kept, axis=1) if self.kept else (None, None)
        outlier = excess.count >= 100 and (excess.largest - excess.mean) ** 2 > excess.squares / 2
        return Result(
            episodes=excess.count,
            seed=seed,
            sampled=sampled,
            floor=floor(scenario),
            total_cost=float(moments["total"].mean),
            total_ci95=float(moments["total"].ci95),
            excess_cost=float(excess.mean),
            excess_ci95=float(excess.ci95),
            lqg_cost=float(moments["lqg"].mean),
            staleness_cost=float(moments["staleness"].mean),
            communication_cost=float(moments["communication"].mean),
            transmissions=tuple(moments["hops"].mean.tolist()),
            transmissions_ci95=tuple(moments["hops"].ci95.tolist()),
            link_transmissions=tuple(moments["links"].mean.tolist()),
            loop_excess_costs=tuple(moments["loops"].mean.tolist()),
            diverged=float(moments["diverged"].mean),
            heavy_tailed=bool(outlier or find_runaway(scenario, excess.count)),
            collisions=float(moments["collisions"].mean),
            difference=float(difference.mean) if difference else None,
            difference_ci95=float(difference.ci95) if difference else None,
            episode_excess_costs=kept[0],
            episode_total_costs=kept[1],
            **findings,
        )
