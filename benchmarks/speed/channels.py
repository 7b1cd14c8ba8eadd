"""What each kind of channel costs: beside a scheduled network, and at ten times the size."""

from collections.abc import Iterator

import numpy as np

import dvoi_gym
from benchmarks.speed import measure, scaling, throughput
from benchmarks.speed.measure import Row

MUST = {"aloha": 2, "mesh": 2, "fading": 2, "backhaul": 4, "measured": 2}
NAMES = ("congested", *MUST)

SERIES = {
    "radios": [{"radios": count} for count in (20, 200, 2000)],
    "radios, slots and backoff": [
        {"radios": count, "capacity": count // 10, "backoff": count} for count in (20, 200, 2000)
    ],
    "backoff": [{"radios": 200, "capacity": 2, "backoff": slots} for slots in (4, 40, 400)],
}


class Medium(scaling.Case):
    """Copies of aloha's random walk on one medium."""

    def __init__(self, radios: int, capacity: int = 1, backoff: int = 1) -> None:
        aloha = dvoi_gym.load_scenario("aloha")
        self.size = 16
        self.scenario = dvoi_gym.Scenario(
            horizon=100,
            hops=[aloha.hops[0].replace(capacity=capacity, backoff=backoff)],
            loops=[aloha.loop_tables[0].replace(count=radios)],
        )


def rows() -> Iterator[Row]:
    scenarios = {name: dvoi_gym.load_scenario(name) for name in NAMES[:-1]}
    scenarios["measured"] = measured()
    dvoi_gym.register("dvoi/Measured-v0", scenarios["measured"])
    with measure.one_core():
        for size in (1, 64, 1024):
            yield from _link_steps(size, scenarios)
        for name, series in SERIES.items():
            builds = [Medium(**settings).simulator for settings in series]
            times = measure.median_cpu_seconds(*(build() for build in builds), rounds=7)
            yield scaling.growth(f"10x the {name}: time", times)
            yield scaling.growth(f"10x the {name}: memory", list(map(scaling.memory, builds)))


def measured() -> dvoi_gym.Scenario:
    """congested, with its losses replayed from a log of the greatest length."""
    congested, draws = dvoi_gym.load_scenario("congested"), np.random.default_rng(0).random(10**7)
    hops = [hop.replace(loss=0, measured={"lost": draws < hop.loss}) for hop in congested.hops]
    return congested.replace(hops=hops)


def _link_steps(size: int, scenarios: dict[str, dvoi_gym.Scenario]) -> Iterator[Row]:
    ids = [f"dvoi/{name.title()}-v0" for name in NAMES]
    if size == 1:
        runs, steps = map(throughput.single_run, ids), throughput.SINGLE_STEPS
    else:
        runs = (throughput.vector_run(each, size) for each in ids)
        steps = size * throughput.VECTOR_STEPS
    times = measure.median_cpu_seconds(*runs, rounds=7)
    congested, *others = (
        1e9 * time / steps / len(scenarios[name].links)
        for name, time in zip(NAMES, times, strict=True)
    )
    for name, each in zip(NAMES[1:], others, strict=True):
        title = f"a link-step on {name}, {size} at once: against congested"
        yield measure.at_most(
            title, each / congested, MUST[name], f"{each:.0f} against {congested:.0f} ns"
        )
