"""Each learned scheduler against its best baseline, seed by seed."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from benchmarks.results.verdicts import group_of, trained
from dvoi_gym.plots.style import add_legend, font, new_figure, panel_title
from dvoi_gym.support.palette import COLOURS, GREY
from dvoi_studies.sweep import Summary
from dvoi_studies.sweep.grid import KINDS


def differences_figure(summaries: Sequence[Summary]) -> Figure:
    figure, panels = new_figure(1, len(KINDS), height=1.0 + 0.45 * len(summaries))
    for axes, kind in zip(panels, KINDS, strict=True):
        labels = []
        for row, summary in enumerate(trained(summaries, kind)):
            group = group_of(summary, kind)
            rival = group.best_baseline
            percent = 100 / rival.result.excess_cost
            mean, ci95 = group.difference(rival.result)
            each = [percent * trial.result.excess_cost - 100 for trial in group.trials]
            (seeds,) = axes.plot(each, [row + 0.2] * len(each), "|", color=GREY)
            bar = axes.errorbar(
                percent * mean, row - 0.1, xerr=percent * ci95, fmt="o", ms=4, color=COLOURS[0]
            )
            name = rival.policy.replace("threshold:centralised", "its rule")
            labels.append(f"{summary.scenario.name}\nvs {name}")
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_yticks(range(len(labels)), labels, **font(-1))
        axes.set_ylim(len(summaries) - 0.5, -0.5)
        axes.grid(False, axis="y")
        axes.set_xlabel("Difference in excess cost (%)")
        panel_title(axes, f"{kind.capitalize()} PPO; left is better")
    add_legend(figure, [(bar, "mean and 95 % interval"), (seeds, "one training seed")])
    return figure
