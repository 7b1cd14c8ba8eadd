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
"""Quantities of one batch, episodes first. Each has the name that its mean has in a `Result`."""

_WITH_INTERVALS = ("total_cost", "excess_cost", "transmissions", "difference")


def sample_of(simulator: Simulator, last: Outputs) -> Sample:
    requests = simulator.per_link(records.EPISODE_REQUESTS)
    staleness = simulator.per_loop(records.EPISODE_STALENESS)
    bills = simulator.loop_communication_cost(records.EPISODE_REQUESTS)
    lqg, communication = simulator.per_loop(records.EPISODE_LQG).sum(axis=1), bills.sum(axis=1)
    per_hop = np.array([requests[:, links].sum(axis=1) for links in simulator.scenario.hop_links])
    return {
        "total_cost": lqg + communication,
        "excess_cost": staleness.sum(axis=1) + communication,
        "lqg_cost": lqg,
        "staleness_cost": staleness.sum(axis=1),
        "communication_cost": communication,
        "transmissions": per_hop.T,
        "link_transmissions": requests,
        "loop_excess_costs": staleness + bills,
        "collisions": last.costs[records.EPISODE_COLLISIONS],
        "diverged": simulator.per_loop(records.DIVERGED).max(axis=1),
    }


class Summary(NamedTuple):
    moments: dict[str, Moments]
    kept: list[Floats]

    @classmethod
    def of(cls, sample: Sample, keep_episodes: bool) -> "Summary":
        kept = [np.stack([sample["excess_cost"], sample["total_cost"]])] if keep_episodes else []
        return cls({name: Moments.of(values) for name, values in sample.items()}, kept)

    def joined(self, other: "Summary") -> "Summary":
        moments = {name: each + other.moments[name] for name, each in self.moments.items()}
        return Summary(moments, self.kept + other.kept)

    def result(self, scenario: Scenario, seed: int, sampled: bool, **findings: Any) -> Result:
        fields: dict[str, Any] = findings | {"seed": seed, "sampled": sampled}
        for name, moments in self.moments.items():
            fields[name] = _plain(moments.mean)
            if name in _WITH_INTERVALS:
                fields[name.removesuffix("_cost") + "_ci95"] = _plain(moments.ci95)
        if self.kept:
            fields["episode_excess_costs"], fields["episode_total_costs"] = np.hstack(self.kept)
        excess = self.moments["excess_cost"]
        outlier = excess.count >= 100 and (excess.largest - excess.mean) ** 2 > excess.squares / 2
        heavy = bool(outlier or find_runaway(scenario, excess.count))
        return Result(episodes=excess.count, floor=floor(scenario), heavy_tailed=heavy, **fields)


def _plain(values: Floats) -> float | tuple[float, ...]:
    return tuple(values.tolist()) if values.ndim else float(values)
