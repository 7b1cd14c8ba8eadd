"""Each learned scheduler against its best baseline, seed by seed."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from benchmarks.results.findings import PPO, Scores
from benchmarks.results.verdicts import trained
from dvoi_gym.plots.style import add_legend, font, new_figure, panel_title
from dvoi_gym.support.palette import COLOURS, GREY
from dvoi_studies.sweep.grid import KINDS


def differences_figure(scenarios: Mapping[str, Scores]) -> Figure:
    rows = max(1, *(len(trained(scenarios, kind)) for kind in KINDS))
    figure, panels = new_figure(1, len(KINDS), height=1.0 + 0.45 * rows)
    entries = []
    for axes, kind in zip(panels, KINDS, strict=True):
        labels = []
        for row, (name, scores) in enumerate(trained(scenarios, kind).items()):
            rival = scores.rival(kind)
            percent = 100 / scores.rows[rival].excess_cost
            mean, ci95 = scores.difference(PPO[kind], rival)
            each = [percent * cost - 100 for cost in scores.rows[PPO[kind]].seeds]
            (seeds,) = axes.plot(each, [row + 0.2] * len(each), "|", color=GREY)
            bar = axes.errorbar(
                percent * mean, row - 0.1, xerr=percent * ci95, fmt="o", ms=4, color=COLOURS[0]
            )
            labels.append(f"{name}\nvs {rival.replace('threshold:centralised', 'its rule')}")
            entries = [(bar, "mean and 95 % interval"), (seeds, "one training seed")]
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_yticks(range(len(labels)), labels, **font(-1))
        axes.set_ylim(rows - 0.5, -0.5)
        axes.grid(False, axis="y")
        axes.set_xlabel("Difference in excess cost (%)")
        panel_title(axes, f"{kind.capitalize()} PPO; left is better")
    if entries:
        add_legend(figure, entries)
    return figure
