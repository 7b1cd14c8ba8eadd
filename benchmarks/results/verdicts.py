"""Sentences that follow from the numbers. A win needs the whole interval below zero."""

from collections.abc import Mapping, Sequence

from benchmarks.results.findings import PPO, Scores
from dvoi_studies.report.numbers import estimates
from dvoi_studies.report.tables import mark


def wins(scores: Scores, name: str, rival: str) -> bool:
    """A row that is still its start has won nothing, whatever its mean."""
    row, difference = scores.rows[name], scores.difference(name, rival)
    learned = row.unlearned < len(row.seeds)
    return difference.mean + difference.ci95 < 0 and learned and not mark(row)


def verdicts(scenarios: Mapping[str, Scores], kind: str) -> list[str]:
    """A paragraph that names where `kind` does not win, then one bullet for each scenario."""
    if not (having := trained(scenarios, kind)):
        return []
    won = [name for name, each in having.items() if wins(each, PPO[kind], each.rival(kind))]
    lead = (
        f"{kind.capitalize()} PPO beats the best {kind} baseline on {listed(won) or 'no scenario'}."
    )
    if not_won := [name for name in having if name not in won]:
        lead += f" **It does not win on {listed(not_won, 'or')}.**"
    return [lead, "\n".join(f"- **{name}.** {_verdict(having[name], kind)}" for name in having)]


def _verdict(scores: Scores, kind: str) -> str:
    name, rival = PPO[kind], scores.rival(kind)
    row, sentences = scores.rows[name], []
    if row.unlearned == len(row.seeds):
        sentences.append("Nothing was learned: every seed kept the rule that it started from.")
    else:
        sentences.append(f"It {_against(scores, name, rival, f'`{rival}`')}.")
        if behind := sum(cost > scores.rows[rival].excess_cost for cost in row.seeds):
            verb = "costs" if behind == 1 else "cost"
            sentences.append(f"{behind} of {len(row.seeds)} seeds {verb} more than that baseline.")
        if row.unlearned:
            sentences.append(f"Nothing was learned in {row.unlearned} of {len(row.seeds)} seeds.")
    if kind == "centralised" and PPO["distributed"] in scores.rows:
        sentences.append(f"It {_against(scores, name, PPO['distributed'], 'distributed PPO')}.")
    elif kind == "distributed" and "optimal" in scores.rows:
        sentences.append("No distributed scheduler can beat `optimal` in expectation.")
    return " ".join(sentences)


def _against(scores: Scores, name: str, rival: str, called: str) -> str:
    if mark(scores.rows[name]):
        return f"has no mean to set against {called}: a seed diverged or has a heavy tail"
    percent = 100 / scores.rows[rival].excess_cost
    share, interval = (percent * each for each in scores.difference(name, rival))
    if share < -interval:
        return f"beats {called} by {written(-share, interval)} %"
    if share > interval:
        return f"loses to {called} by {written(share, interval)} %"
    return f"cannot be told apart from {called} ({written(share, interval, signed=True)} %)"


def written(mean: float, ci95: float, signed: bool = False) -> str:
    """As in "-26 ± 4". A mean that rounds to zero has no sign."""
    ((text, interval),) = estimates([mean], [ci95], signed=signed)
    return " ± ".join(filter(None, [text if float(text) else text.lstrip("+-"), interval]))


def trained(scenarios: Mapping[str, Scores], kind: str) -> dict[str, Scores]:
    return {name: scores for name, scores in scenarios.items() if PPO[kind] in scores.rows}


def listed(names: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
