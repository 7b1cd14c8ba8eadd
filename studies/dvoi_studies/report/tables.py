"""The tables and notes that the terminal, the LaTeX file and the HTML report all show."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from dvoi_baselines import LowerBound
from dvoi_gym.evaluation.result import Result
from dvoi_gym.evaluation.runaway import find_runaway
from dvoi_gym.support.messages import counted, printable
from dvoi_gym.trace import Trace
from dvoi_studies.report.comparison import (
    Comparison,
    ScaledResult,
    above_bound,
    is_unreliable,
    median_excess_cost,
)
from dvoi_studies.report.numbers import Cell, count, estimates, number, percent

DIVERGED_MARK, HEAVY_TAIL_MARK = "!", "*"


class Column(NamedTuple):
    """A `tied` column makes sense only beside the one before it."""

    header: str
    cells: Sequence[Cell]
    numeric: bool = True
    tied: bool = False

    @property
    def has_intervals(self) -> bool:
        return any(cell.interval for cell in self.cells)


class Table(NamedTuple):
    """Its first column names the rows. `marks` holds each row's warning sign, or nothing."""

    title: str
    columns: Sequence[Column]
    marks: Sequence[str]


def heading(comparison: Comparison) -> str:
    reference = comparison.reference
    episodes = counted(reference.episodes, "episode")
    sampled = ", sampled actions" * reference.sampled
    return f"{comparison.scenario.name}: {episodes}, seed {reference.seed}{sampled}"


def cost_table(comparison: Comparison) -> Table:
    rows = comparison.rows
    results = [row.result for row in rows]
    columns = [
        name_column([row.policy for row in rows]),
        Column("information", [Cell(result.information) for result in results], numeric=False),
        estimate_column("total cost", [(each.total_cost, each.total_ci95) for each in results]),
        estimate_column("excess cost", [(each.excess_cost, each.excess_ci95) for each in results]),
        estimate_column(
            "vs dVoI", [(each.difference, each.difference_ci95) for each in results], signed=True
        ),
    ]
    if comparison.optimum:
        gaps = [(100 * (row.gap or 0), 100 * (row.gap_ci95 or 0)) for row in rows]
        columns.append(estimate_column("gap (%)", gaps, signed=True))
    if comparison.bound:
        columns.append(_max_gap_column(comparison))
    if any(result.diverged for result in results):
        columns.append(Column("diverged", [Cell(percent(each.diverged)) for each in results]))
    return Table("Cost per episode", columns, [mark(result) for result in results])


def _max_gap_column(comparison: Comparison) -> Column:
    gaps = [above_bound(row.result, comparison.bound) for row in comparison.rows]
    percents = [(100 * gap[0], 100 * gap[1]) for gap in gaps if gap]
    known = iter(estimate_column("", percents, signed=True).cells)
    return Column("max gap (%)", [next(known) if gap else Cell("n/a") for gap in gaps])


def request_table(comparison: Comparison) -> Table:
    hops, rows = comparison.scenario.hops, comparison.rows
    budgeted = any(hop.budget is not None for hop in hops)
    columns = [name_column([row.policy for row in rows] + ["(budget)"] * budgeted)]
    for index, hop in enumerate(hops):
        used = [row.result.transmissions[index] for row in rows]
        cells = [Cell(count(each)) for each in used]
        budget = Cell("none" if hop.budget is None else number(hop.budget))
        columns.append(Column(printable(hop.name), cells + [budget] * budgeted))
        if hop.budget:
            shares = [Cell(percent(each / hop.budget)) for each in used]
            columns.append(Column("used", [*shares, Cell("")], tied=True))
    title = "Requests per episode on each hop" + (", against its budget" if budgeted else "")
    if comparison.scenario.media:
        collisions = [Cell(count(row.result.collisions)) for row in rows]
        columns.append(Column("collisions", collisions + [Cell("")] * budgeted))
        title += ", and collisions"
    return Table(title, columns, [""] * len(columns[0].cells))


def tradeoff_table(comparison: Comparison) -> Table:
    named = [(name, each) for name, curve in comparison.tradeoff.items() for each in curve]
    points = [each for _, each in named]
    columns = [
        name_column([name for name, _ in named]),
        Column("information", [Cell(each.information) for each in points], numeric=False),
        Column("price scale", [Cell(number(each.price_scale)) for each in points]),
        Column("requests", [Cell(count(sum(each.transmissions))) for each in points]),
        estimate_column(
            "control cost", [(each.control_cost, each.control_cost_ci95) for each in points]
        ),
    ]
    return Table("Trade-off as the prices are scaled", columns, [mark(each) for each in points])


def trace_table(runs: Mapping[str, Trace]) -> Table:
    traces = list(runs.values())
    columns = [
        name_column(list(runs)),
        Column("total cost", [Cell(number(trace.total_cost)) for trace in traces]),
        Column("excess cost", [Cell(number(trace.excess_cost)) for trace in traces]),
    ]
    if any(trace.diverged for trace in traces):
        columns.append(Column("diverged", [Cell("yes" if t.diverged else "no") for t in traces]))
    columns += (
        Column(printable(hop.name), [Cell(str(trace.transmissions[index])) for trace in traces])
        for index, hop in enumerate(traces[0].scenario.hops)
    )
    if traces[0].scenario.media:
        columns.append(Column("collisions", [Cell(str(trace.collisions)) for trace in traces]))
    title = f"{traces[0].scenario.name}, seed {traces[0].seed}: one episode's costs and requests"
    return Table(title, columns, [""] * len(traces))


def explanations(comparison: Comparison) -> list[str]:
    reference = comparison.reference
    notes = [
        "Means ± 95% intervals." if reference.episodes > 1 else "One episode gives no intervals.",
        f"Expected total cost = floor ({number(reference.floor)}) + excess cost.",
        "The difference from dVoI is in excess cost, on the same episodes.",
    ]
    if comparison.optimum:
        notes.append(
            "Gap: the difference from the best distributed scheduler on the same episodes, as a "
            f"share of its exact excess cost ({comparison.optimum:.5g})."
        )
    if comparison.bound:
        notes += _bound_notes(comparison.bound)
    centralised = any(row.result.information == "centralised" for row in comparison.rows)
    if centralised and (comparison.optimum or comparison.bound):
        notes.append("A centralised scheduler sees more, and may beat the best distributed one.")
    return notes


def _bound_notes(bound: LowerBound) -> list[str]:
    (cell,) = estimates([bound.value], [bound.ci95])
    value = f"{cell.text} ± {cell.interval}" if bound.ci95 else number(bound.value)
    notes = [f"Lower bound: no distributed scheduler has a mean excess cost below {value}."]
    if bound.value > bound.ci95:
        notes.append(
            "Max gap: the excess cost above that bound, as a share of it. A row is at most this "
            "far above the best distributed scheduler; below zero is sampling error."
        )
    else:
        notes.append("That may be zero, so it limits no row's gap.")
    if bound.relaxed:
        notes.append(
            f"The bound is loose, because it relaxes {' and '.join(bound.relaxed)} away: the "
            "optimum may lie well above it."
        )
    if bound.shortcut:
        notes.append(
            f"Other loops' packets can overtake those of loop {bound.shortcut!r}, and the bound "
            "assumes that no scheduler uses them to signal ahead."
        )
    return notes


def warnings(comparison: Comparison) -> list[str]:
    """Why a marked mean must not be published as it stands."""
    named = {printable(row.policy): row.result for row in comparison.rows}
    reference = comparison.reference
    if is_unreliable(reference) and not any(each is reference for each in named.values()):
        named["dVoI, on which the differences rest,"] = reference
    notes = []
    if runaway := find_runaway(comparison.scenario, reference.episodes):
        fades = any(hop.fades for hop in comparison.scenario.hops if hop.name == runaway.hop)
        chance = "the chance that a long run of losses goes on," if fades else "the loss"
        notes.append(
            f"{HEAVY_TAIL_MARK} Loop {runaway.loop!r} outgrows hop {runaway.hop!r}: {chance} times "
            f"the squared spectral radius{',' * fades} is {runaway.growth:.3g}, and not below 1. "
            "Under every scheduler its mean cost lies in runs of losses too rare to simulate."
        )
    for name, result in named.items():
        if result.diverged:
            notes.append(
                f"{DIVERGED_MARK} {name} diverged in {percent(result.diverged)} of the episodes. "
                "Its costs saturated, and are not the true ones."
            )
        elif result.heavy_tailed:
            notes.append(
                f"{HEAVY_TAIL_MARK} {name} has a heavy tail: rare episodes decide its mean, "
                "so trust neither that nor its interval. Its median excess cost is "
                f"{median_excess_cost(result):.4g}."
            )
    return notes


def tradeoff_warnings(comparison: Comparison) -> list[str]:
    marks = {mark(each) for curve in comparison.tradeoff.values() for each in curve}
    causes = {DIVERGED_MARK: "Some episodes diverged", HEAVY_TAIL_MARK: "A heavy tail"}
    return [
        f"{sign} {cause}: the mean is not to be trusted, and the figure leaves it out."
        for sign, cause in causes.items()
        if sign in marks
    ]


def mark(result: Result | ScaledResult) -> str:
    return DIVERGED_MARK if result.diverged else HEAVY_TAIL_MARK if result.heavy_tailed else ""


def blocks(table: Table, widths: Sequence[float], room: float) -> Iterator[list[int]]:
    """The indices of the columns after the first, in runs whose widths fit `room`."""
    groups: list[list[int]] = []
    for index, column in enumerate(table.columns[1:], start=1):
        groups.append([*groups.pop(), index] if column.tied else [index])
    block: list[int] = []
    for group in groups:
        if block and sum(widths[index] for index in block + group) > room:
            yield block
            block = []
        block += group
    yield block


def name_column(names: Sequence[str]) -> Column:
    return Column("policy", [Cell(printable(name)) for name in names], numeric=False)


def estimate_column(
    header: str, pairs: Sequence[tuple[float | None, float | None]], *, signed: bool = False
) -> Column:
    values = [value or 0.0 for value, _ in pairs]
    intervals = [math.nan if interval is None else interval for _, interval in pairs]
    return Column(header, estimates(values, intervals, signed=signed))
