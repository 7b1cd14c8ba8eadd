"""What follows from the numbers. A win needs the whole interval below zero."""

from collections.abc import Mapping

from benchmarks.results.findings import PPO, Scores
from benchmarks.results.wording import listed, table
from dvoi_studies.report.tables import mark


def wins(scores: Scores, name: str, rival: str) -> bool:
    return _verdict(scores, name, rival) == "wins"


def verdicts(scenarios: Mapping[str, Scores], kind: str) -> list[str]:
    """A paragraph that names where `kind` does not win, then a table with a row per scenario."""
    if not (having := trained(scenarios, kind)):
        return []
    won = [name for name, each in having.items() if wins(each, PPO[kind], each.rival(kind))]
    lead = f"{kind.capitalize()} PPO beats its rival on {listed(won) or 'no scenario'}"
    if won and (not_won := [name for name in having if name not in won]):
        lead += f", **but not on {listed(not_won, 'or')}**"
    lead += "."
    if untried := [name for name in scenarios if name not in having]:
        lead += f" It has no runs on {listed(untried, 'or')}."
    rows = [{"scenario": name, **_cells(scores, kind)} for name, scores in having.items()]
    return [lead, table(rows[0], (row.values() for row in rows), words=3)]


def _cells(scores: Scores, kind: str) -> dict[str, str]:
    name, rival = PPO[kind], scores.rival(kind)
    row = scores.rows[name]
    cells = {
        "rival": f"`{rival}`",
        "verdict": _verdict(scores, name, rival),
        "vs the rival": _share(scores, name, rival),
    }
    if kind == "centralised":
        cells["vs distributed PPO"] = _share(scores, name, PPO["distributed"])
    return cells | {"seeds that kept their start": f"{row.unlearned} of {len(row.seeds)}"}


def _verdict(scores: Scores, name: str, rival: str) -> str:
    """A row that is still its start has won nothing, whatever its mean."""
    row, (mean, ci95) = scores.rows[name], scores.difference(name, rival)
    if row.unlearned == len(row.seeds):
        return "nothing learned"
    if mark(row):
        return "a seed diverged or has a heavy tail"
    if mean < -ci95:
        return "wins"
    return "loses" if mean > ci95 else "no clear difference"


def _share(scores: Scores, name: str, other: str) -> str:
    """The difference, in percent of the other's excess cost."""
    if other not in scores.rows or mark(scores.rows[name]):
        return ""
    percent = 100 / scores.rows[other].excess_cost
    share, interval = (percent * each for each in scores.difference(name, other))
    return f"{share:+z.2f} ± {interval:.2f} %".replace("+0.00", "0.00").replace(" ± nan", "")


def trained(scenarios: Mapping[str, Scores], kind: str) -> dict[str, Scores]:
    return {name: scores for name, scores in scenarios.items() if PPO[kind] in scores.rows}
