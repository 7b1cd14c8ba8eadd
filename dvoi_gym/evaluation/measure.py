"""Measure policies on the same episodes."""

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from dvoi_gym.evaluation.audit import audited
from dvoi_gym.evaluation.moments import Moments
from dvoi_gym.evaluation.policy import Information, Policy, information_of, reseeded
from dvoi_gym.evaluation.randomness import borrowed_generators
from dvoi_gym.evaluation.replay import Clips
from dvoi_gym.evaluation.result import Result
from dvoi_gym.evaluation.rollout import check_policy, play
from dvoi_gym.evaluation.runaway import find_runaway
from dvoi_gym.lqg import floor
from dvoi_gym.scenario import Scenario, ScenarioSource, load_scenario
from dvoi_gym.simulator import Simulator, records
from dvoi_gym.simulator.batch import bytes_per_episode
from dvoi_gym.simulator.packing import pack
from dvoi_gym.simulator.seeding import checked_seed, episode_keys
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.blas import one_blas_thread
from dvoi_gym.support.errors import UserError, checked_choice, checked_count

_BATCH_EPISODES = 2560
_BATCH_BYTES = 64 * 2**20

Value = TypeVar("Value")
Sample = dict[str, Floats]
"""Quantities of one batch, each with the episodes on its first axis."""


def evaluate(
    scenario: ScenarioSource,
    policy: Policy,
    episodes: int = 2000,
    seed: int = 0,
    *,
    deterministic: bool = True,
    workers: int | None = None,
    keep_episodes: bool = False,
) -> Result:
    """A policy's mean costs, with 95 % intervals.

    The episodes are those that one environment runs through after `reset(seed=seed)`, so two seeds
    share none. Memory does not grow with their number, unless `keep_episodes` is set.

    `deterministic=False` samples the policy's actions, on one thread. The seed then fixes the
    draws too, and the generators of `random`, NumPy and torch are left as they were.

    A claim to be distributed is spot-checked. A false one gives a warning and a centralised result.

    `workers` is the most threads to use, by default one per core, and never changes the result. A
    policy runs on one thread unless it has `thread_safe = True`.
    """
    results = compare(
        scenario,
        {"": policy},
        episodes,
        seed,
        deterministic=deterministic,
        workers=workers,
        keep_episodes=keep_episodes,
    )
    return results[""]


def compare(
    scenario: ScenarioSource,
    policies: Mapping[str, Policy],
    episodes: int = 2000,
    seed: int = 0,
    *,
    reference: str | None = None,
    deterministic: bool = True,
    workers: int | None = None,
    keep_episodes: bool = False,
) -> dict[str, Result]:
    """`evaluate` for several policies, each with its paired difference from `reference`."""
    loaded = load_scenario(scenario)
    episodes, stream = checked_count("episodes", episodes), checked_seed(seed)
    if not isinstance(policies, Mapping) or not policies:
        raise UserError("policies must be a dict of at least one name and its policy")
    checked_choice("reference", reference, (None, *policies))
    checked_choice("deterministic", deterministic, (True, False))
    threads, layout = _threads(workers, policies), pack(loaded).layout
    for policy in policies.values():
        check_policy(policy, layout)
    information = {name: information_of(policy) for name, policy in policies.items()}
    count = _batch_count(loaded, episodes)
    batches = (range(episodes * i // count, episodes * (i + 1) // count) for i in range(count))
    first_size, last_size = episodes // count, -(-episodes // count)
    clips = {name: Clips(layout, first_size, episodes) for name in policies}

    def run(batch: range) -> dict[str, _Summary]:
        simulator = Simulator(loaded, len(batch))
        recording = clips if batch.start == 0 else {}
        samples = {
            name: _sample(
                simulator, policy, stream, batch.start, deterministic, recording.get(name)
            )
            for name, policy in policies.items()
        }
        if reference is not None:
            for sample in samples.values():
                sample["difference"] = sample["excess"] - samples[reference]["excess"]
        return {name: _Summary.of(sample, keep_episodes) for name, sample in samples.items()}

    summaries = _in_order(run, batches, threads if deterministic else 1)
    with one_blas_thread():
        totals = next(summaries)
        for summary in summaries:
            totals = {name: total.joined(summary[name]) for name, total in totals.items()}
        results = {}
        for name, policy in policies.items():
            result = totals[name].result(loaded, information[name], int(seed), not deterministic)
            results[name] = audited(name, policy, result, clips[name], layout, last_size)
    return results


def _sample(
    simulator: Simulator,
    policy: Policy,
    seed: int,
    first: int,
    deterministic: bool,
    clips: Clips | None,
) -> Sample:
    with ExitStack() as stack:
        if not deterministic:
            key = int(episode_keys(seed, first)[0])
            seeds_itself = reseeded(policy, key) is not policy
            stack.enter_context(borrowed_generators(None if seeds_itself else policy))(key)
        for step, last in enumerate(play(simulator, policy, seed, first, bool(deterministic))):
            if clips:
                clips.record(step, last.observation)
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


class _Summary(NamedTuple):
    moments: dict[str, Moments]
    kept: list[Floats]

    @classmethod
    def of(cls, sample: Sample, keep_episodes: bool) -> "_Summary":
        kept = [np.stack([sample["excess"], sample["total"]])] if keep_episodes else []
        return cls({name: Moments.of(values) for name, values in sample.items()}, kept)

    def joined(self, other: "_Summary") -> "_Summary":
        moments = {name: each + other.moments[name] for name, each in self.moments.items()}
        return _Summary(moments, self.kept + other.kept)

    def result(
        self, scenario: Scenario, information: Information, seed: int, sampled: bool
    ) -> Result:
        moments = self.moments
        excess, difference = moments["excess"], moments.get("difference")
        kept = np.concatenate(self.kept, axis=1) if self.kept else (None, None)
        outlier = excess.count >= 100 and (excess.largest - excess.mean) ** 2 > excess.squares / 2
        return Result(
            information=information,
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
        )


def _batch_count(scenario: Scenario, episodes: int) -> int:
    """Equal batches, whatever the number of workers, and an even number for two to share."""
    most = max(1, min(_BATCH_EPISODES, _BATCH_BYTES // bytes_per_episode(scenario)))
    return 1 if episodes <= most else min(episodes, 2 * -(-episodes // (2 * most)))


def _threads(workers: int | None, policies: Mapping[str, Policy]) -> int:
    if workers is not None:
        workers = checked_count("workers", workers)
    if not all(getattr(policy, "thread_safe", False) for policy in policies.values()):
        return 1
    return workers or _cores()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(
    run: Callable[[range], Value], batches: Iterator[range], threads: int
) -> Iterator[Value]:
    """Like `map`, with few results waiting. No thread outlives it, so forking stays safe.

    The caller works too: it already has a core, and new threads often start out sharing one.
    """
    pool = ThreadPoolExecutor(max(threads - 1, 1))
    try:
        while wave := list(islice(batches, 4 * threads)):
            lent = {
                index: pool.submit(run, batch)
                for index, batch in enumerate(wave)
                if index % threads
            }
            own = {index: run(wave[index]) for index in range(0, len(wave), threads)}
            for index in range(len(wave)):
                yield own[index] if index in own else lent[index].result()
    finally:
        pool.shutdown(cancel_futures=True)
