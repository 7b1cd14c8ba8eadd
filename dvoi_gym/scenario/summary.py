"""The figures that `dvoi list` and `dvoi check` show."""

from typing import NamedTuple

import numpy as np

from dvoi_gym.scenario.scenario import Scenario

DESCRIPTIONS = {
    "pendulum": "the paper's inverted pendulum behind two hops",
    "scalar": "one unstable scalar loop, small enough to solve exactly",
    "fleet": "unlike loops on routes of different length, with budgets",
    "congested": "loops that contend for lossy hops with a capacity",
}


class LoopSummary(NamedTuple):
    """One [[loop]] table as it was understood."""

    name: str
    copies: int
    states: int
    inputs: int
    outputs: int
    dt: float | None
    spectral_radius: float
    """Of A in discrete time."""
    route: tuple[str, ...]
    total_delay: int
    inputs_are: str


def loop_summaries(scenario: Scenario) -> list[LoopSummary]:
    delays = {hop.name: hop.delay for hop in scenario.hops}
    summaries = []
    for table in scenario.loop_tables:
        A, B = table._sampled
        route = table.route or tuple(delays)
        summaries.append(
            LoopSummary(
                name=table.name,
                copies=table.count,
                states=len(A),
                inputs=B.shape[1],
                outputs=len(table.C),
                dt=table.dt,
                spectral_radius=float(np.abs(np.linalg.eigvals(A)).max()),
                route=route,
                total_delay=sum(delays[name] for name in route),
                inputs_are=table.inputs,
            )
        )
    return summaries


def links_per_hop(scenario: Scenario) -> list[int]:
    hops = [link.hop for link in scenario.links]
    counts: list[int] = np.bincount(hops, minlength=len(scenario.hops)).tolist()
    return counts
