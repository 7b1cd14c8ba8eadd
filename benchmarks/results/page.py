"""The page, as Markdown."""

import json
import os
import platform
import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.results.verdicts import verdicts, written
from dvoi_agents.run_folder import RECORD
from dvoi_gym.evaluation.result import Result
from dvoi_studies.report import tables
from dvoi_studies.report.numbers import count, number
from dvoi_studies.sweep import Summary
from dvoi_studies.sweep.store import Trial
from dvoi_studies.sweep.summary import Estimate
from dvoi_studies.sweep.text import group_mark

FIGURE = "images/results.png"


def results_page(summaries: Sequence[Summary]) -> str:
    reference, trials = summaries[0].comparison.reference, summaries[0].groups[0].trials
    steps = trials[0].job.steps
    settings = "default settings" if steps is None else f"**only {steps:,} steps, as a trial**"
    parts = [
        "# Results",
        f"Every scheduler on every built-in scenario, on the same {reference.episodes:,} episodes. "
        f"PPO is trained with {settings} and {len(trials)} seeds, of which none is dropped. Costs "
        "are per episode, lower is better, and ± gives a 95 % interval. `make results` writes this "
        "page, its sentences included.",
        "## Where learning wins, and where it does not",
        *verdicts(summaries, "distributed"),
        "Every baseline is distributed, `optimal` included. A centralised scheduler sees more and "
        "has no baseline of its own kind here, so its lead is not a like-for-like win.",
        *verdicts(summaries, "centralised"),
        f"![PPO against the best baseline, seed by seed]({FIGURE})",
        *(part for summary in summaries for part in _scenario(summary)),
        "## Each seed",
        "Excess cost. The interval here is across training seeds alone.",
        _seed_table(summaries),
        "## Training time",
        _time_table(summaries),
        *_method(summaries),
    ]
    return "\n\n".join(map(_filled, parts)) + "\n"


def _scenario(summary: Summary) -> list[str]:
    comparison, groups = summary.comparison, summary.groups
    rows = sorted(comparison.rows, key=lambda row: row.result.excess_cost)
    dvoi, best = comparison.reference, groups[0].best_baseline
    names = ["PPO"] * len(groups) + [f"`{row.policy}`" for row in rows]
    marks = [*map(group_mark, groups), *(tables.mark(row.result) for row in rows)]
    results = [[trial.result for trial in group.trials] for group in groups]
    results += [[row.result] for row in rows]
    costs = [group.overall_excess_cost for group in groups]
    costs += [Estimate(row.result.excess_cost, row.result.excess_ci95) for row in rows]

    def differences(rival: Result) -> list[str]:
        learned = [group.difference(rival) for group in groups]
        cells = _cells(learned + [_paired(row.result, rival) for row in rows], signed=True)
        return ["" if mark else cell for cell, mark in zip(cells, marks, strict=True)]

    hops = ", ".join(hop.name for hop in summary.scenario.hops)
    columns = {
        "scheduler": [_escaped(" ".join(each).strip()) for each in zip(names, marks, strict=True)],
        "information": [each[0].information for each in results],
        "excess cost": _cells(costs),
        "vs `dvoi`": differences(dvoi),
        f"vs `{best.policy}`": differences(best.result),
        f"requests ({hops})": list(map(_requests, results)),
    }
    facts = f"Expected total cost = floor ({number(dvoi.floor)}) + excess cost."
    if comparison.optimum is not None:
        facts += f" The exact expected excess cost of `optimal` is {comparison.optimum:.2f}."
    else:
        facts += " `optimal` does not apply."
    notes = list(map(_escaped, tables.warnings(comparison)))
    notes += [f"{each.job.label}: {each.note}." for each in summary.trials if each.note]
    table = _table(columns, zip(*columns.values(), strict=True))
    return [f"## {summary.scenario.name}", facts, table, *notes]


def _seed_table(summaries: Sequence[Summary]) -> str:
    rows = [
        [
            summary.scenario.name,
            group.information,
            *(f"{trial.result.excess_cost:.1f}" for trial in group.trials),
            "{:.1f} ± {:.1f}".format(*group.excess_cost),
        ]
        for summary in summaries
        for group in summary.groups
    ]
    seeds = [f"seed {trial.job.seed}" for trial in summaries[0].groups[0].trials]
    return _table(["scenario", "PPO", *seeds, "mean"], rows)


def _time_table(summaries: Sequence[Summary]) -> str:
    rows = [
        [
            summary.scenario.name,
            group.information,
            f"{_record(group.trials[0])['settings']['steps']:,}",
            ", ".join(f"{trial.cpu_seconds:.0f}" for trial in group.trials),
            ", ".join(f"{trial.wall_seconds:.0f}" for trial in group.trials),
        ]
        for summary in summaries
        for group in summary.groups
    ]
    return _table(["scenario", "PPO", "steps", "CPU seconds, by seed", "wall seconds"], rows)


def _method(summaries: Sequence[Summary]) -> list[str]:
    trials = [trial for summary in summaries for trial in summary.trials]
    cpu, wall = (sum(getattr(t, key) for t in trials) for key in ("cpu_seconds", "wall_seconds"))
    reference = summaries[0].comparison.reference
    versions = ", ".join(f"{name} {each}" for name, each in _record(trials[0])["versions"].items())
    busy = " Other work shared the cores, so wall time overstates the cost." * (wall > 1.15 * cpu)
    return [
        "A step is one link's decision if distributed, and all links' if centralised. "
        "A time covers the whole of `train`, on one core: validation, checkpoints and the learning "
        "curve too, and for a worker's first job the import of torch. "
        f"All {len(trials)} runs took {cpu / 60:.0f} CPU minutes.{busy}",
        "## Method",
        f"- **Episodes.** Those of seed {reference.seed}, as in `dvoi compare SCENARIO --episodes "
        f"{reference.episodes}`. Training, the choice of a checkpoint and the tuning of baselines "
        "use other, reserved seeds.\n"
        "- **Intervals.** A baseline's is across episodes. In a scenario's table, PPO's covers "
        "both the training seeds and the episodes, as [Sweeps](sweeps.md#intervals) explains. "
        "Differences are paired by episode. No interval is corrected for the number of "
        "comparisons.\n"
        "- **Verdicts.** The best baseline is the one of least mean on these episodes. A win or a "
        "loss needs the whole interval of the difference on one side of zero. Percentages are of "
        "the rival's excess cost.\n"
        "- **Limit.** The training defaults were developed on these scenarios, so the page says "
        "less about yours.\n"
        "- **Repeating it.** `python -m benchmarks.results`, which `make results` calls, runs one "
        "[sweep](sweeps.md) per scenario in `runs/results` and resumes there. Delete that folder "
        "after a change to the code. Another processor or version of torch may round differently, "
        "which acts like another seed.\n"
        f"- **Hardware.** {_processor()}, {os.cpu_count()} cores, {platform.system()}, no GPU.\n"
        f"- **Versions.** {versions}.",
    ]


def _paired(result: Result, rival: Result) -> Estimate:
    assert result.episode_excess_costs is not None
    assert rival.episode_excess_costs is not None
    return Estimate.of(result.episode_excess_costs - rival.episode_excess_costs)


def _requests(results: Sequence[Result]) -> str:
    per_hop = zip(*(result.transmissions for result in results), strict=True)
    return ", ".join(count(fmean(each)) for each in per_hop)


def _cells(column: Sequence[Estimate], signed: bool = False) -> list[str]:
    return [written(mean, ci95, signed) for mean, ci95 in column]


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """The first two columns hold words, and the others numbers."""
    names = list(header)
    rule = ["---"] * 2 + ["---:"] * (len(names) - 2)
    return "\n".join(f"| {' | '.join(row)} |" for row in [names, rule, *rows])


def _escaped(text: str) -> str:
    return text.replace("*", r"\*")


def _filled(part: str) -> str:
    if part.startswith("|"):
        return part
    return "\n".join(
        textwrap.fill(
            line, 100, subsequent_indent="  " * line.startswith("- "), break_on_hyphens=False
        )
        for line in part.splitlines()
    )


def _record(trial: Trial) -> Any:
    return json.loads((trial.folder / RECORD).read_bytes())


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return f"{model[1]} ({platform.machine()})" if model else platform.machine()
