"""The files that `dvoi compare --out` and `dvoi trace` write, each by name."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from matplotlib.figure import Figure

from dvoi_gym.evaluation.result import Result
from dvoi_gym.plots import results, traces
from dvoi_gym.plots.style import rendered
from dvoi_gym.plots.tradeoff_curves import Point, tradeoff
from dvoi_gym.scenario import Scenario
from dvoi_gym.trace import Trace, copies_by_name, find_loops
from dvoi_studies.report import data
from dvoi_studies.report.comparison import Comparison, above_bound, is_unreliable
from dvoi_studies.report.latex import comparison_latex
from dvoi_studies.report.page import comparison_page

_KINDS = ("png", "pdf")
_LOOPS_DRAWN = 6

_TRACE_FIGURES = {
    "dvoi": traces.dvoi,
    "aoi": traces.aoi,
    "relative-aoi": traces.relative_aoi,
    "states": traces.states,
    "inputs": traces.inputs,
}


def comparison_file_names(with_tradeoff: bool) -> list[str]:
    figures = ["costs", "episodes", "requests"] + ["tradeoff"] * with_tradeoff
    texts = ["results.json", "results.csv", "table.tex", "report.html"]
    return texts + ["tradeoff.csv"] * with_tradeoff + _figure_names(figures)


def comparison_files(comparison: Comparison) -> dict[str, bytes]:
    scenario = comparison.scenario
    named = {row.policy: row.result for row in comparison.rows}
    figures = {
        "costs": _costs_figure(comparison, named),
        "episodes": results.episodes(named, title=scenario.name),
        "requests": results.requests(named, scenario.hops, title=scenario.name),
        **_tradeoff_figure(comparison),
    }
    files: dict[str, bytes] = {}
    for name, figure in figures.items():
        files |= figure_files(name, figure)
    texts = {
        "results.json": data.comparison_json(comparison) + "\n",
        "results.csv": data.comparison_csv(comparison),
        "table.tex": comparison_latex(comparison),
        "report.html": comparison_page(
            comparison, {each: files[f"{each}.png"] for each in figures}
        ),
    }
    if comparison.tradeoff:
        texts["tradeoff.csv"] = data.tradeoff_csv(comparison)
    return utf8_files(texts) | files


class TraceFiles:
    """The files of a trace of these loops. Without `loops`, all are saved and a few drawn."""

    def __init__(self, scenario: Scenario, loops: Sequence[str] | None = None) -> None:
        self._scenario = scenario
        saved = find_loops(scenario, loops)
        first_copies = [copies[0] for copies in copies_by_name(scenario).values()]
        drawn = first_copies[:_LOOPS_DRAWN] if loops is None else saved
        self._stems = {scenario.loops[index].name: self._stem(index) for index in saved}
        self.drawn = [scenario.loops[index].name for index in drawn]
        self._figures = {
            f"{self._stem(index)}-{name}": (draw, scenario.loops[index].name)
            for index in drawn
            for name, draw in _TRACE_FIGURES.items()
            if draw is not traces.inputs or scenario.loops[index].has_input
        }

    @property
    def names(self) -> list[str]:
        return ["trace.json", *self._tables.values(), *_figure_names(["schedule", *self._figures])]

    def of(self, runs: Mapping[str, Trace]) -> dict[str, bytes]:
        texts = {"trace.json": data.traces_json(self._scenario, runs, self._tables) + "\n"}
        for loop, file in self._tables.items():
            texts[file] = data.trace_csv({name: run.loops[loop] for name, run in runs.items()})
        files = utf8_files(texts) | figure_files("schedule", traces.schedule(runs))
        for stem, (draw, loop) in self._figures.items():
            files |= figure_files(stem, draw(runs, loop))
        return files

    @property
    def _tables(self) -> dict[str, str]:
        return {loop: f"{stem}.csv" for loop, stem in self._stems.items()}

    def _stem(self, index: int) -> str:
        """Safe on any file system and in LaTeX. The number keeps like names apart."""
        letters = unicodedata.normalize("NFKD", self._scenario.loops[index].name)
        words = re.findall("[A-Za-z0-9]+", letters.encode("ascii", "ignore").decode())
        return f"{index + 1}-{'-'.join(words)[:40] or 'loop'}"


def _costs_figure(comparison: Comparison, named: Mapping[str, Result]) -> Figure:
    bound, drawn = comparison.bound, None
    if bound:
        gaps = {name: gap for name, each in named.items() if (gap := above_bound(each, bound))}
        drawn = results.Bound(bound.value, gaps, loose=bool(bound.relaxed))
    title = comparison.scenario.name
    return results.costs(named, optimum=comparison.optimum, bound=drawn, title=title)


def _tradeoff_figure(comparison: Comparison) -> dict[str, Figure]:
    curves: dict[str, list[Point]] = {}
    lone: dict[str, list[Point]] = {}
    for name, scaled in comparison.tradeoff.items():
        points = {  # by cost, so that a policy which ignores the prices is one point
            each.control_cost: Point(
                sum(each.transmissions), each.control_cost, 0, each.control_cost_ci95
            )
            for each in scaled
            if not is_unreliable(each)
        }
        if points:
            label = name + " (centralised)" * (scaled[0].information == "centralised")
            (curves if len(points) > 1 else lone)[label] = list(points.values())
    if not curves and not lone:
        return {}
    floor, title = comparison.reference.floor, comparison.scenario.name
    return {"tradeoff": tradeoff(curves, lone, floor=floor, title=title)}


def _figure_names(stems: Iterable[str]) -> list[str]:
    return [f"{stem}.{kind}" for stem in stems for kind in _KINDS]


def figure_files(stem: str, figure: Figure) -> dict[str, bytes]:
    # The layout takes most of the time, and is the same for both kinds of file.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    return {f"{stem}.{kind}": rendered(figure, kind) for kind in _KINDS}


def utf8_files(texts: Mapping[str, str]) -> dict[str, bytes]:
    # A folder's name, as a policy, may hold bytes that are no text at all.
    return {name: text.encode(errors="backslashreplace") for name, text in texts.items()}
