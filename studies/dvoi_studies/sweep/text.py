"""A sweep's summary for the terminal."""

from collections.abc import Sequence
from statistics import fmean

from dvoi_gym.support.messages import counted, printable
from dvoi_studies.report import tables
from dvoi_studies.report.numbers import Cell, count, number
from dvoi_studies.report.tables import (
    DIVERGED_MARK,
    HEAVY_TAIL_MARK,
    Column,
    Table,
    estimate_column,
    name_column,
)
from dvoi_studies.report.text import table_text, wrapped
from dvoi_studies.sweep.summary import Group, Summary

_INTERVALS = (
    "Means ± 95% intervals: across training seeds for a learned scheduler (one seed gives none), "
    "and across episodes for a baseline. Differences are paired by episode, and their intervals "
    "cover both seeds and episodes."
)


def summary_text(summary: Summary, width: int = 80) -> str:
    parts = [wrapped(tables.heading(summary.comparison), width)]
    if summary.groups:
        parts.append(table_text(_learned_table(summary.groups), width))
    parts += [
        table_text(_baseline_table(summary), width),
        wrapped(_INTERVALS, width),
        "\n".join(wrapped(note, width, "  ") for note in _notes(summary)),
    ]
    return "\n\n".join(part for part in parts if part)


def group_mark(group: Group) -> str:
    return DIVERGED_MARK if group.diverged else HEAVY_TAIL_MARK if group.heavy_tailed else ""


def _learned_table(groups: Sequence[Group]) -> Table:
    from_dvoi = [group.difference(group.baselines.reference) for group in groups]
    from_best = [group.difference(group.best_baseline.result) for group in groups]
    best = [group.best_baseline for group in groups]
    seconds = [fmean(trial.cpu_seconds for trial in group.trials) for group in groups]
    columns = [
        _labels([(group.policy, group.price_scale) for group in groups]),
        Column("seeds", [Cell(_seeds(group)) for group in groups]),
        estimate_column("excess cost", [group.excess_cost for group in groups]),
        Column("requests", [Cell(count(group.requests.mean)) for group in groups]),
        Column("CPU s per seed", [Cell(f"{each:.0f}") for each in seconds]),
        estimate_column("vs dVoI", from_dvoi, signed=True),
        Column(
            "best baseline",
            [Cell(f"{printable(row.policy)} {tables.mark(row.result)}".rstrip()) for row in best],
            numeric=False,
        ),
        estimate_column("vs best", from_best, signed=True)._replace(tied=True),
    ]
    return Table("Learned schedulers", columns, [group_mark(group) for group in groups])


def _baseline_table(summary: Summary) -> Table:
    rows = [(scale, row) for scale, each in summary.baselines.items() for row in each.rows]
    results = [row.result for _, row in rows]
    columns = [
        _labels([(row.policy, scale) for scale, row in rows]),
        Column("information", [Cell(result.information) for result in results], numeric=False),
        estimate_column("excess cost", [(each.excess_cost, each.excess_ci95) for each in results]),
        Column("requests", [Cell(count(sum(each.transmissions))) for each in results]),
    ]
    return Table("Baselines, on the same episodes", columns, list(map(tables.mark, results)))


def _notes(summary: Summary) -> list[str]:
    results = [trial.result for trial in summary.trials]
    results += [row.result for each in summary.baselines.values() for row in each.rows]
    marks = set(map(tables.mark, results))
    causes = {DIVERGED_MARK: "Some episodes diverged", HEAVY_TAIL_MARK: "A heavy tail"}
    notes = [
        f"{sign} {cause}: the mean is not to be trusted, and the figure leaves it out."
        for sign, cause in causes.items()
        if sign in marks
    ]
    if any(group.information == "centralised" for group in summary.groups):
        notes.append(
            "A centralised scheduler sees more than dVoI does. The best baseline is the best of "
            "those that see no more than the learned scheduler."
        )
    notes += (f"{each.job.label}: {each.note}." for each in summary.trials if each.note)
    if summary.failures:
        notes.append(f"{counted(len(summary.failures), 'job')} FAILED, and no mean includes them:")
        notes += (f"- {each.job.label}: {printable(each.error)}" for each in summary.failures)
    return notes


def _labels(rows: Sequence[tuple[str, float]]) -> Column:
    """The scale is part of the name, because a table that wraps repeats only its first column."""
    if all(scale == 1 for _, scale in rows):
        return name_column([policy for policy, _ in rows])
    names = name_column([f"{policy}, x{number(scale)}" for policy, scale in rows])
    return names._replace(header="policy, prices")


def _seeds(group: Group) -> str:
    done = len(group.trials)
    return f"{done} of {done + group.failed}" if group.failed else str(done)
