"""The scores as a figure: two panels overall and one per scenario, with a row for each policy."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dvoi_gym.plots.style import add_title, font, new_figure, panel_title, plain, shown_of
from dvoi_gym.support.palette import GREY, looks
from dvoi_studies.benchmarking import tables
from dvoi_studies.benchmarking.aggregate import Interval
from dvoi_studies.benchmarking.scores import Benchmark


class _Bar(NamedTuple):
    score: float
    interval: Interval
    marks: str
    seeds: Sequence[float] = ()


def scores_figure(found: Benchmark) -> Figure:
    rows, names = found.standings, list(found.standings[0].matches)
    shown, title = shown_of(len(names), "scenarios", f"Scores on {tables.scope(found)}", most=10)
    titles = ["Mean", "Interquartile mean", *names[:shown]]
    columns = 3 if len(titles) in (3, 5, 6, 9) else 4
    lines = -(-len(titles) // columns)
    height = 0.6 + lines * (0.55 + 0.36 * len(rows))
    figure, panels = new_figure(lines, columns, height=height, sharex=True, sharey=True)
    colours = [look.colour for look in looks([row.policy for row in rows])]
    reach = 1.0
    for place, (row, colour) in enumerate(zip(rows, colours, strict=True)):
        overall = tables.marks(row.matches.values())
        bars = [
            _Bar(row.mean_score, row.mean_interval, overall),
            _Bar(row.score, row.interval, overall),
        ]
        for match in list(row.matches.values())[:shown]:
            seeds = match.run_scores if len(match.runs) > 1 else ()
            bars.append(_Bar(match.score, match.interval, tables.marks([match]), seeds))
        for axes, bar in zip(panels, bars, strict=False):
            reach = max(reach, _draw(axes, place, bar, colour))
    labels = [f"{plain(row.policy, 28)}\n({row.information})" for row in rows]
    for axes, name in zip(panels, titles, strict=False):
        axes.axvline(1, color=GREY, linewidth=0.8, linestyle="--", zorder=1)
        axes.set_yticks(range(len(rows)), labels, linespacing=0.9, **font(-1))
        axes.set(xlim=(0, 1.05 * reach), ylim=(len(rows) - 0.5, -0.65))
        axes.locator_params("x", nbins=3, steps=[1, 2, 5, 10])
        axes.tick_params("x", labelbottom=True)
        axes.tick_params("y", length=0)
        axes.grid(False, axis="y")
        panel_title(axes, plain(name, 72 // columns))
    for axes in panels[len(titles) :]:
        axes.remove()
    figure.supxlabel("Score: the best baseline's excess cost over the policy's", **font())
    add_title(figure, title)
    return figure


def _draw(axes: Axes, place: int, bar: _Bar, colour: str) -> float:
    """Returns how far the drawing reaches. An unreliable score gets words in place of a bar."""
    score, interval, marks, seeds = bar
    text = tables.score_text(score) + f" {marks} unreliable" * bool(marks)
    height = place if marks else place - 0.25
    axes.text(0.02, height, text, va="center", transform=axes.get_yaxis_transform(), **font(-2))
    if marks:
        return 0
    middle = place + 0.12
    axes.barh(middle, score, 0.34, color=colour, alpha=0.6)
    axes.plot(seeds, [middle] * len(seeds), "|", color="black", markersize=7, markeredgewidth=0.5)
    if interval:
        axes.plot(interval, [middle] * 2, color="black", linewidth=1.5, solid_capstyle="butt")
    return max(score, *seeds, *(interval or (0,)))
