"""Measure policies on the same episodes. Each is admitted, played, audited and summarised."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

from dvoi_gym.evaluation.audit import Audit
from dvoi_gym.evaluation.policy import Policy, warn
from dvoi_gym.evaluation.result import Result
from dvoi_gym.evaluation.rollout import Player
from dvoi_gym.evaluation.summary import Summary, sample_of
from dvoi_gym.scenario import Scenario, ScenarioSource, load_scenario
from dvoi_gym.simulator import Simulator
from dvoi_gym.simulator.batch import bytes_per_episode
from dvoi_gym.simulator.packing import pack
from dvoi_gym.simulator.seeding import checked_seed
from dvoi_gym.support.blas import one_blas_thread
from dvoi_gym.support.errors import UserError, checked_choice, checked_count
from dvoi_gym.support.messages import shown

_BATCH_EPISODES = 2560
_BATCH_BYTES = 64 * 2**20

Summaries = dict[str, Summary]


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

    `deterministic=False` samples the policy's actions, on one thread. In either form the seed fixes
    the policy's draws too, and the generators of `random`, NumPy and torch are left as they were.

    Afterwards a few episodes are replayed. A claim to be distributed that fails gives a centralised
    result. That and any other doubt is a warning, and is kept in `caveats`.

    `workers` is the most threads to use, by default one per core, and never changes the result. A
    policy runs on one thread unless it has `thread_safe = True`.
    """
    return compare(
        scenario,
        {"": policy},
        episodes,
        seed,
        deterministic=deterministic,
        workers=workers,
        keep_episodes=keep_episodes,
    )[""]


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
    count = _batch_count(loaded, episodes)
    threads = min(count, _cores() if workers is None else checked_count("workers", workers))
    if not deterministic or not all(getattr(p, "thread_safe", False) for p in policies.values()):
        threads = 1
    batches = (range(episodes * i // count, episodes * (i + 1) // count) for i in range(count))
    size = -(-episodes // count)  # of every batch, for a policy whose memory has one size

    layout = pack(loaded).layout
    players = {name: Player(p, layout, deterministic, threads) for name, p in policies.items()}
    audits = {name: Audit(player, episodes, size) for name, player in players.items()}

    def play(batch: range) -> Summaries:
        simulator, samples = Simulator(loaded, size), {}
        for name, player in players.items():
            steps = player.play(simulator, stream, batch.start)
            (last,) = deque(steps if batch.start else audits[name].recording(simulator, steps), 1)
            samples[name] = {k: v[: len(batch)] for k, v in sample_of(simulator, last).items()}
        if reference is not None:
            for sample in samples.values():
                sample["difference"] = sample["excess_cost"] - samples[reference]["excess_cost"]
        return {name: Summary.of(sample, keep_episodes) for name, sample in samples.items()}

    with one_blas_thread():
        totals = next(played := _in_order(play, batches, threads))
        for summaries in played:
            totals = {name: total.joined(summaries[name]) for name, total in totals.items()}
        results = {}
        for name, total in totals.items():
            information, caveats = audits[name].findings(total.moments["link_transmissions"].mean)
            for caveat in caveats:
                warn(f"policy {shown(name)} {caveat}" if name else f"the policy {caveat}")
            results[name] = total.result(
                loaded, int(seed), not deterministic, information=information, caveats=caveats
            )
    return results


def _batch_count(scenario: Scenario, episodes: int) -> int:
    """The same whatever the number of workers, and even, for two to share."""
    most = max(1, min(_BATCH_EPISODES, _BATCH_BYTES // bytes_per_episode(scenario)))
    return 1 if episodes <= most else min(episodes, 2 * -(-episodes // (2 * most)))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(
    run: Callable[[range], Summaries], batches: Iterator[range], threads: int
) -> Iterator[Summaries]:
    """Like `map`, with few results waiting. No thread outlives it, so forking stays safe.

    The caller works too: it already has a core, and new threads often start out sharing one.
    """
    pool = ThreadPoolExecutor(max(threads - 1, 1))
    try:
        while wave := list(islice(batches, 4 * threads)):
            lent = pool.map(run, [batch for index, batch in enumerate(wave) if index % threads])
            own = iter([run(batch) for batch in wave[::threads]])
            yield from (next(lent if index % threads else own) for index in range(len(wave)))
    finally:
        pool.shutdown(cancel_futures=True)
