"""A comparison's figures."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from dvoi_gym.evaluation.result import Result
from dvoi_gym.plots import Point, results, tradeoff
from dvoi_studies.report.comparison import Comparison, above_bound, is_unreliable


def comparison_figures(comparison: Comparison) -> dict[str, Figure | None]:
    scenario = comparison.scenario
    named = {row.policy: row.result for row in comparison.rows}
    return {
        "costs": _costs_figure(comparison, named),
        "episodes": results.episodes(named, title=scenario.name),
        "requests": results.requests(named, scenario.hops, title=scenario.name),
        "tradeoff": _tradeoff_figure(comparison),
    }


def _costs_figure(comparison: Comparison, named: Mapping[str, Result]) -> Figure:
    bound, drawn = comparison.bound, None
    if bound:
        gaps = {name: gap for name, each in named.items() if (gap := above_bound(each, bound))}
        drawn = results.Bound(bound.value, gaps, loose=bool(bound.relaxed))
    title = comparison.scenario.name
    return results.costs(named, optimum=comparison.optimum, bound=drawn, title=title)


def _tradeoff_figure(comparison: Comparison) -> Figure | None:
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
    floor, title = comparison.reference.floor, comparison.scenario.name
    return tradeoff(curves, lone, floor=floor, title=title) if curves or lone else None
