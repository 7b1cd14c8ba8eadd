"""What checking the claim to be distributed adds to an evaluation of dVoI, the fastest policy."""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

import dvoi_baselines
import dvoi_gym
from benchmarks.speed import measure
from benchmarks.speed.measure import Row
from dvoi_gym.evaluation import measure as evaluation
from dvoi_gym.evaluation.replay import Clips

MUST = 1.05


def rows() -> Iterator[Row]:
    scalar, aloha = dvoi_gym.load_scenario("scalar"), dvoi_gym.load_scenario("aloha")
    links = scalar.replace(loops=[scalar.loop_tables[0].replace(count=1000)])
    radios = aloha.replace(horizon=100, loops=[aloha.loop_tables[0].replace(count=2000)])
    with measure.one_core():
        for name in ("scalar", "pendulum", "congested", "aloha"):
            yield _row(name, name, rounds=15 if name in ("scalar", "pendulum") else 3)
        yield _row("2,000 links", links, rounds=1)
        yield _row("2,000 radios", radios, rounds=1)
        for name, scenario in (("scalar", scalar), ("2,000 radios", radios)):
            row = _row(f"{name}, 100 episodes", scenario, rounds=3, episodes=100)
            yield row._replace(must="", holds=True)


def _row(name: str, scenario: Any, rounds: int, episodes: int = 2000) -> Row:
    """Times the check's own parts, since two whole runs differ by more than it costs."""
    policy, spent = dvoi_baselines.make("dvoi", scenario), []
    dvoi_gym.evaluate("scalar", dvoi_baselines.make("dvoi", "scalar"), 2)

    def timed(work: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            start = time.perf_counter()
            answer = work(*arguments)
            spent[-1] += time.perf_counter() - start
            return answer

        return run

    ratios = []
    with (
        patch.object(evaluation, "audited", timed(evaluation.audited)),
        patch.object(Clips, "__init__", timed(Clips.__init__)),
        patch.object(Clips, "record", timed(Clips.record)),
    ):
        for _ in range(rounds):
            spent.append(0.0)
            total = measure.seconds(lambda: dvoi_gym.evaluate(scenario, policy, episodes))
            ratios.append(total / (total - spent[-1]))
    ratio = statistics.median(ratios)
    detail = f"{ratio - 1:.1%}, {1000 * statistics.median(spent):.2f} ms"
    return measure.at_most(f"evaluate with the spot check: {name}", ratio, MUST, detail)
