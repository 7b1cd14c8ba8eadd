"""The baselines that a policy has to beat on one scenario."""

from dataclasses import replace
from typing import NamedTuple, Self

from dvoi_baselines.registry import best
from dvoi_gym.evaluation.policy import Information
from dvoi_gym.evaluation.result import Result
from dvoi_gym.scenario import Scenario
from dvoi_gym.support.arrays import Floats
from dvoi_studies.benchmarking.aggregate import block_sums
from dvoi_studies.benchmarking.suite import contenders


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
        """A baseline that was run only as a row does not count, lest it move the other rows."""
        names = contenders(self.scenario, information)
        results = {name: each.result for name, each in self.baselines.items() if name in names}
        return self.baselines[best(results, information)]
