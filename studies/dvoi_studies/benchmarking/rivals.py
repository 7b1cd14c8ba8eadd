"""The baselines that a policy has to beat on one scenario."""

from dataclasses import replace
from typing import NamedTuple, Self

import dvoi_baselines
from dvoi_baselines.registry import CENTRALISED_BASELINE
from dvoi_gym.evaluation.policy import Information
from dvoi_gym.evaluation.result import Result
from dvoi_gym.scenario import Scenario
from dvoi_gym.support.arrays import Floats
from dvoi_studies.benchmarking.aggregate import block_sums
from dvoi_studies.report.comparison import is_unreliable

BASELINES = (*dvoi_baselines.NAMES, CENTRALISED_BASELINE)


class Measured(NamedTuple):
    """A result, with its episodes' excess costs summed in blocks."""

    name: str
    result: Result
    blocks: Floats

    @classmethod
    def of(cls, name: str, result: Result) -> Self:
        assert result.episode_excess_costs is not None
        brief = replace(result, episode_excess_costs=None, episode_total_costs=None)
        return cls(name, brief, block_sums(result.episode_excess_costs))


class Field(NamedTuple):
    """The baselines that were measured on a scenario, and why the others do not apply."""

    scenario: Scenario
    baselines: dict[str, Measured]
    not_applicable: dict[str, str]

    def rival(self, information: Information) -> Measured:
        """The cheapest that sees no more. To pass over an unreliable one would raise the score."""
        names = [name for name in rivals_of(information) if name in self.baselines]
        return min(
            (self.baselines[name] for name in names),
            key=lambda each: (each.result.excess_cost, is_unreliable(each.result)),
        )


def rivals_of(information: Information) -> tuple[str, ...]:
    return BASELINES if information == "centralised" else dvoi_baselines.NAMES
