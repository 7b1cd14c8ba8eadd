"""What `dvoi benchmark` found, and how costs become scores."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dvoi_gym.evaluation.policy import Information
from dvoi_gym.scenario import SUITE_1
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import UserError
from dvoi_gym.support.messages import shown
from dvoi_studies.benchmarking import aggregate
from dvoi_studies.benchmarking.rivals import Field, Measured
from dvoi_studies.benchmarking.suite import SUITE, in_suite
from dvoi_studies.report.comparison import is_unreliable

Interval = tuple[float, float] | None


@dataclass(frozen=True, kw_only=True)
class Match:
    """One policy's runs on one scenario, against their rival. `score` is the mean of the runs'."""

    runs: Sequence[Measured]
    rival: Measured
    run_scores: Sequence[float]
    score: float
    interval: Interval

    @property
    def information(self) -> Information:
        return information_of_all(self.runs)

    @property
    def reliable(self) -> bool:
        return not any(is_unreliable(each.result) for each in (*self.runs, self.rival))


@dataclass(frozen=True, kw_only=True)
class Standing:
    """One policy on all the scenarios.

    Attributes:
        mean_score: The mean of the scenarios' scores.
        score: The interquartile mean over scenarios and training seeds.
        mean_interval, interval: Their 95 % bootstrap intervals, or None after a single episode.
        matches: By scenario, the runs, the rival and their results.
    """

    policy: str
    score: float
    interval: Interval
    matches: Mapping[str, Match]
    mean_score: float
    mean_interval: Interval

    @property
    def scores(self) -> dict[str, float]:
        return {name: match.score for name, match in self.matches.items()}

    @property
    def information(self) -> str:
        kinds = {match.information for match in self.matches.values()}
        return kinds.pop() if len(kinds) == 1 else "mixed"

    @property
    def reliable(self) -> bool:
        """No mean behind the score is heavy-tailed or diverged, not even one that was trimmed."""
        return all(match.reliable for match in self.matches.values())

    @property
    def seeds(self) -> list[int]:
        return [len(match.runs) for match in self.matches.values()]

    @property
    def covers_seeds(self) -> bool:
        """One run cannot show how training varies."""
        return min(self.seeds) > 1


@dataclass(frozen=True, kw_only=True)
class Benchmark:
    standings: Sequence[Standing]
    fields: Sequence[Field]
    episodes: int
    seed: int
    sampled: bool

    @property
    def complete(self) -> bool:
        """Whether the scenarios are those of suite 1: all of them, and no other."""
        scenarios = [field.scenario for field in self.fields]
        return len(scenarios) == len(SUITE_1) and all(map(in_suite, scenarios))

    @property
    def suite(self) -> int | None:
        """The number to cite with the scores, or None for any other set of scenarios."""
        return SUITE if self.complete else None


def information_of_all(runs: Iterable[Measured]) -> Information:
    """If the audit refutes one seed's claim, it may only have missed the others'."""
    distributed = all(run.result.information == "distributed" for run in runs)
    return "distributed" if distributed else "centralised"


def standing(
    policy: str, runs: Mapping[str, Sequence[Measured]], fields: Sequence[Field], seed: int
) -> Standing:
    """`runs` is by scenario. Neither their order nor any other policy affects the interval."""
    by_name = {field.scenario.name: field for field in fields}
    names = sorted(by_name)
    rivals = [by_name[name].rival(information_of_all(runs[name])) for name in names]
    # A saturated cost is not the true one, and must not tie with a rival's that saturated too.
    alive = [np.array([not run.result.diverged for run in runs[name]]) for name in names]
    scores = []
    for name, rival, scoring in zip(names, rivals, alive, strict=True):
        costs = np.array([run.result.excess_cost for run in runs[name]])
        ratios = aggregate.ratio(np.array(rival.result.excess_cost), costs)
        scores.append(np.where(scoring, ratios, 0))
        if not np.isfinite(scores[-1]).all():
            raise UserError(
                f"policy {shown(policy)} has no excess cost at all on scenario {name!r}, and so "
                "no finite score. Give a hop a price, or use `dvoi compare`."
            )
    strata = aggregate.resampled_scores(
        [rival.blocks for rival in rivals],
        [np.array([run.blocks for run in runs[name]]) for name in names],
        alive,
        seed,
    )

    def interval(resampled: Floats) -> Interval:
        return aggregate.percentile_interval(resampled) if len(rivals[0].blocks) > 1 else None

    matches = {
        name: Match(
            runs=runs[name],
            rival=rival,
            run_scores=each.tolist(),
            score=float(each.mean()),
            interval=interval(drawn.mean(axis=1)),
        )
        for name, rival, each, drawn in zip(names, rivals, scores, strata, strict=True)
    }
    return Standing(
        policy=policy,
        score=float(aggregate.interquartile_mean(scores)),
        interval=interval(aggregate.interquartile_mean(strata)),
        matches={name: matches[name] for name in by_name},
        mean_score=float(np.mean([match.score for match in matches.values()])),
        mean_interval=interval(np.mean([drawn.mean(axis=1) for drawn in strata], axis=0)),
    )
