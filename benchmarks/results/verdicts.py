"""Sentences that follow from the numbers. A win needs the whole interval below zero."""

from collections.abc import Sequence

import numpy as np

from dvoi_studies.report.numbers import estimates
from dvoi_studies.sweep import Summary
from dvoi_studies.sweep.summary import Estimate, Group
from dvoi_studies.sweep.tables import group_mark


def wins(group: Group, difference: Estimate) -> bool:
    return difference.mean + difference.ci95 < 0 and not group_mark(group)


def verdicts(summaries: Sequence[Summary], kind: str) -> list[str]:
    """A paragraph that names where `kind` does not win, then one bullet for each scenario."""
    bullets = []
    won: list[str] = []
    not_won: list[str] = []
    for summary in trained(summaries, kind):
        name, group = summary.scenario.name, group_of(summary, kind)
        rival, baseline = f"`{group.best_baseline.policy}`", group.best_baseline.result
        difference = group.difference(baseline)
        (won if wins(group, difference) else not_won).append(name)
        behind = sum(trial.result.excess_cost >= baseline.excess_cost for trial in group.trials)
        sentences = [
            f"It {_against(group, difference, rival, baseline.excess_cost)}.",
            f"{behind} of {len(group.trials)} seeds did no better than {rival}." * bool(behind),
        ]
        if kind == "centralised":
            other = group_of(summary, "distributed")
            between = _between(group, other)
            sentences.append(
                f"It {_against(group, between, 'distributed PPO', other.excess_cost.mean)}."
            )
        elif group.baselines.optimum is not None:
            sentences.append("No distributed scheduler can beat `optimal` in expectation.")
        bullets.append(f"- **{name}.** " + " ".join(filter(None, sentences)))
    lead = [
        f"{kind.capitalize()} PPO beats the best baseline of its kind on "
        f"{_listed(won) or 'no scenario'}.",
        f"**It does not win on {_listed(not_won)}.**" * bool(not_won),
    ]
    return [" ".join(filter(None, lead)), "\n".join(bullets)]


def written(mean: float, ci95: float, signed: bool = False) -> str:
    """As in "-26 ± 4". A mean that rounds to zero has no sign."""
    ((text, interval),) = estimates([mean], [ci95], signed=signed)
    return " ± ".join(filter(None, [text if float(text) else text.lstrip("+-"), interval]))


def trained(summaries: Sequence[Summary], kind: str) -> list[Summary]:
    return [each for each in summaries if kind in (group.information for group in each.groups)]


def group_of(summary: Summary, kind: str) -> Group:
    return next(group for group in summary.groups if group.information == kind)


def _against(group: Group, difference: Estimate, rival: str, cost: float) -> str:
    if group_mark(group):
        return f"has no mean to set against {rival}: a seed diverged or has a heavy tail"
    share, interval = 100 * difference.mean / cost, 100 * difference.ci95 / cost
    if wins(group, difference):
        return f"beats {rival} by {_percent(-share, interval)}"
    if share > interval:
        return f"loses to {rival} by {_percent(share, interval)}"
    return f"cannot be told apart from {rival} ({_percent(share, interval, signed=True)})"


def _between(group: Group, other: Group) -> Estimate:
    """Two kinds share their episodes, but their training runs are independent."""
    episodes = Estimate.of(group.episode_costs().mean(axis=0) - other.episode_costs().mean(axis=0))
    intervals = [episodes.ci95, group.excess_cost.ci95, other.excess_cost.ci95]
    return Estimate(episodes.mean, float(np.linalg.norm(intervals)))


def _percent(share: float, interval: float, signed: bool = False) -> str:
    return f"{written(share, interval, signed)} %"


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
