"""What the audit adds to a default evaluation of dVoI, the fastest policy."""

from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import dvoi_baselines
import dvoi_gym
from benchmarks.speed import measure
from benchmarks.speed.measure import Row
from dvoi_gym.evaluation import measure as evaluation
from dvoi_gym.scenario import BUILTIN_NAMES

MUST = 1.25


class NoAudit:
    def __init__(self, *_: Any) -> None:
        pass

    def recording(self, _: Any, steps: Any) -> Any:
        return steps

    def findings(self, _: Any) -> Any:
        return "distributed", ()


def rows() -> Iterator[Row]:
    with measure.one_core():
        yield from map(_row, BUILTIN_NAMES)


def _row(name: str) -> Row:
    policy = dvoi_baselines.make("dvoi", name)

    def audited() -> None:
        dvoi_gym.evaluate(name, policy)

    def bare() -> None:
        with patch.object(evaluation, "Audit", NoAudit):
            audited()

    whole, without = measure.median_cpu_seconds(audited, bare)
    detail = f"{1000 * (whole - without):.1f} ms"
    return measure.at_most(f"evaluate with the audit: {name}", whole / without, MUST, detail)
