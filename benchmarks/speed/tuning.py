"""What tuning would take on the built-in scenarios, and their bounds, against tuning on aloha."""

import time
from collections.abc import Iterator
from functools import partial

import dvoi_baselines
import dvoi_gym
from benchmarks.shipping import tuning_afresh
from benchmarks.speed import measure
from benchmarks.speed.measure import Row
from dvoi_baselines.registry import BASELINES, applicable
from dvoi_gym.scenario import BUILTIN_NAMES

MUST = 2
TUNED = [name for name, listing in BASELINES.items() if listing.tuned]


def _tuning(name: str, scenario: str) -> float:
    return measure.seconds(partial(dvoi_baselines.make, name, scenario), time.process_time)


def rows() -> Iterator[Row]:
    with measure.one_core(), tuning_afresh():
        seconds = {}
        for name in BUILTIN_NAMES:
            dvoi_gym.evaluate(name, dvoi_baselines.make("dvoi", name), 1)  # may compile
            seconds[name] = applicable(TUNED, partial(_tuning, scenario=name))
            each = ", ".join(f"{key} {took:.1f}" for key, took in seconds[name].items())
            yield Row(f"tuning on {name}", f"{sum(seconds[name].values()):.1f} s", "", True, each)
        base, took = seconds["aloha"]["threshold"], seconds["aloha"]["splitting"]
        detail = f"{took:.1f} s against {base:.1f} s"
        yield measure.at_most("splitting on aloha: against tuning", took / base, MUST, detail)
        for name in BUILTIN_NAMES:
            start = time.process_time()
            bound = dvoi_baselines.lower_bound(name)
            took = time.process_time() - start
            detail = f"{took:.1f} s against {base:.1f} s, for {bound.value:.2f} ± {bound.ci95:.2f}"
            yield measure.at_most(f"the bound on {name}: against tuning", took / base, MUST, detail)
