"""Each learned scheduler against its best baseline, seed by seed."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from dvoi_agents.sweep import Summary
from dvoi_gym.plots.style import COLOURS, GREY, add_legend, font, new_figure, panel_title


def differences_figure(summaries: Sequence[Summary]) -> Figure:
    figure, panels = new_figure(len(summaries), height=0.4 + 1.05 * len(summaries))
    for axes, summary in zip(panels, summaries, strict=True):
        rival = summary.groups[0].best_baseline
        percent = 100 / rival.result.excess_cost
        for row, group in enumerate(summary.groups):
            mean, ci95 = group.difference(rival.result)
            each = [percent * trial.result.excess_cost - 100 for trial in group.trials]
            (seeds,) = axes.plot(each, [row + 0.2] * len(each), "|", color=GREY)
            bar = axes.errorbar(
                percent * mean, row - 0.1, xerr=percent * ci95, fmt="o", ms=4, color=COLOURS[0]
            )
        axes.axvline(0, color="black", linewidth=0.8)
        kinds = [group.information for group in summary.groups]
        axes.set_yticks(range(len(kinds)), kinds, **font(-1))
        axes.set_ylim(len(kinds) - 0.5, -0.5)
        axes.grid(False, axis="y")
        panel_title(axes, f"{summary.scenario.name}, against {rival.policy}")
    panels[-1].set_xlabel("PPO's excess cost minus the best baseline's (%); left of zero is better")
    add_legend(figure, [(bar, "mean and 95 % interval"), (seeds, "one training seed")])
    return figure
