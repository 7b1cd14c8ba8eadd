"""The learning curve."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from dvoi_gym.plots.style import captioned, new_figure
from dvoi_gym.scenario import Scenario
from dvoi_gym.support.palette import looks


def learning_curve(scenario: Scenario, record: Mapping[str, Any]) -> Figure:
    """Each checkpoint's validation cost, with dVoI's and the best baseline's."""
    settings, history, best = record["settings"], record["history"], record["best"]
    figure, (axes,) = new_figure(height=3.4)
    costs = [entry["cost"] for entry in history]
    baselines = record["baselines"]
    rival = min(baselines, key=baselines.get, default=None)
    baselines = {name: cost for name, cost in baselines.items() if name in ("dvoi", rival)}
    (colour, marker, _), *styles = looks(["learned", *baselines])
    steps = [entry["steps"] for entry in history]
    (curve,) = axes.plot(steps, costs, color=colour, marker=marker, markersize=3.5, zorder=3)
    (kept,) = axes.plot(
        best["steps"], best["cost"], "o", markersize=10, color="black", fillstyle="none", zorder=4
    )
    entries = [(curve, "checkpoints"), (kept, f"kept: {best['cost']:.5g}")]

    # A cost far above the start's would flatten the curve, so it appears in the legend only.
    every = [*costs, *baselines.values()]
    top = max(costs[0], best["cost"], record["baselines"].get("calibrated dvoi", 0))
    ceiling = top + max(2 * (top - min(every)), 0.02 * top)
    for (name, cost), (colour, _, dashes) in zip(baselines.items(), styles, strict=True):
        line = axes.axhline(cost, color=colour, linestyle=dashes, linewidth=1.2)
        entries.append((line, f"{name}: {cost:.5g}" + " (off the chart)" * (cost > ceiling)))
    shown = [cost for cost in every if cost <= ceiling]
    margin = 0.06 * (max(shown) - min(shown)) or 0.05 * max(shown) or 1.0
    axes.set_ylim(min(shown) - margin, max(shown) + margin)

    axes.xaxis.set_major_formatter(EngFormatter())
    axes.set_xlabel("training steps")
    what = "cost at the budgets" if settings["budgets"] else "excess cost"
    axes.set_ylabel(f"{what}\n({record['validation_episodes']:,} validation episodes)")
    kind = "centralised" if settings["centralised"] else "distributed"
    title = f"{scenario.name}: {kind} {settings['algorithm'].upper()}, seed {settings['seed']}"
    return captioned(figure, title, entries)
