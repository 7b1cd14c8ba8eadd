"""Tuning `splitting`, and each built-in scenario's bound, against tuning `threshold` on aloha."""

import time
from collections.abc import Iterator
from functools import partial

import dvoi_baselines
import dvoi_gym
from benchmarks.speed import measure
from benchmarks.speed.measure import Row
from dvoi_gym.scenario import BUILTIN_NAMES

MUST = 2


def rows() -> Iterator[Row]:
    with measure.one_core():
        dvoi_gym.evaluate("aloha", dvoi_baselines.make("dvoi", "aloha"), 1)  # may compile
        base, took = (
            measure.seconds(partial(dvoi_baselines.make, name, "aloha"), time.process_time)
            for name in ("threshold", "splitting")
        )
        detail = f"{took:.1f} s against {base:.1f} s"
        yield measure.at_most("splitting on aloha: against tuning", took / base, MUST, detail)
        for name in BUILTIN_NAMES:
            start = time.process_time()
            bound = dvoi_baselines.lower_bound(name)
            took = time.process_time() - start
            detail = f"{took:.1f} s against {base:.1f} s, for {bound.value:.2f} ± {bound.ci95:.2f}"
            yield measure.at_most(f"the bound on {name}: against tuning", took / base, MUST, detail)
