"""The page, as Markdown."""

import json
import os
import platform
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks.results import protocol
from benchmarks.results.measure import Findings
from benchmarks.results.stock import Stock
from benchmarks.results.verdicts import group_of, verdicts, wins, written
from dvoi_agents.runs.folder import RECORD
from dvoi_gym.evaluation.result import Result
from dvoi_gym.support.messages import counted
from dvoi_studies.report import tables
from dvoi_studies.report.numbers import count, number
from dvoi_studies.sweep import Summary
from dvoi_studies.sweep.store import Trial
from dvoi_studies.sweep.summary import Estimate

FIGURE = "images/results.png"
PROTOCOL_FIGURE = "images/protocol.png"

_SOLVED = 0.005
"""A scenario is solved once a scheduler is within this share of its lower bound."""


def results_page(findings: Sequence[Findings]) -> str:
    summaries, stock = [each.summary for each in findings], findings[0].stock
    reference, trials = summaries[0].comparison.reference, summaries[0].groups[0].trials
    steps = trials[0].job.steps
    settings = "default settings" if steps is None else f"**only {steps:,} steps, as a trial**"
    parts = [
        "# Results",
        f"Every scheduler on every built-in scenario, on the same {reference.episodes:,} episodes. "
        f"PPO is trained with {settings} and {len(trials)} seeds, of which none is dropped. Costs "
        "are per episode, lower is better, and ± gives a 95 % interval. `make results` writes this "
        "page, its sentences included.",
        "## Solved and open",
        f"A scenario is solved if a distributed scheduler is within {100 * _SOLVED:g} % of the "
        "[lower bound](bound.md) on all of them. A mean can fall below it by sampling error. "
        "A loose bound leaves out loss or contention, and may be far below the optimum.",
        _status_table(findings),
        "## Where learning wins, and where it does not",
        *verdicts(summaries, "distributed"),
        "A centralised scheduler sees every link, so its rival is `threshold:centralised`.",
        *verdicts(summaries, "centralised"),
        f"![PPO against the best baseline, seed by seed]({FIGURE})",
        *_protocol(summaries),
        "## Stock PPO",
        "The rows called stock PPO are Stable-Baselines3's `MlpPolicy` on the raw observation, "
        f"trained for {stock.steps:,} steps by [stock_ppo.py](../examples/stock_ppo.py), over "
        f"{counted(len(stock.sampled), 'seed')}. They see every link, and are the rows to compare "
        "a general algorithm with. One takes the likeliest actions, and the other samples them.",
        *(part for each in findings for part in _scenario(each.summary, each.stock)),
        "## Each seed",
        "Excess cost. The interval here is across training seeds alone.",
        _seed_table(summaries),
        "## Training time",
        _time_table(summaries),
        *_method(summaries),
    ]
    return "\n\n".join(map(_filled, parts)) + "\n"


def _status_table(findings: Sequence[Findings]) -> str:
    rows = []
    for summary, bound, _ in findings:
        group = group_of(summary, "distributed")
        rival = group.best_baseline
        cost, name = (
            Estimate(rival.result.excess_cost, rival.result.excess_ci95),
            f"`{rival.policy}`",
        )
        if wins(group, group.difference(rival.result)):
            cost, name = group.overall_excess_cost, "PPO"
        solved = bound is not None and cost.mean <= (1 + _SOLVED) * bound.value
        lowest = (
            written(bound.value, bound.ci95) + ", loose" * bool(bound.relaxed) if bound else "none"
        )
        status = "solved" if solved else "open"
        rows.append([summary.scenario.name, status, lowest, written(*cost), name])
    return _table(["scenario", "status", "lower bound", "best known cost", "by"], rows)


def _protocol(summaries: Sequence[Summary]) -> list[str]:
    if all(summary.scenario.name != protocol.SCENARIO for summary in summaries):
        return []
    return [
        "## What a radio learns",
        f"The figure shows when a radio on {protocol.SCENARIO} requests, by its gain and by what "
        "happened in the step before. Where the curve after others' collisions lies below the one "
        "after its own, bystanders keep quiet while the radios that collided sort themselves out.",
        f"![When a radio requests, learned and tuned]({PROTOCOL_FIGURE})",
    ]


def _scenario(summary: Summary, stock: Stock) -> list[str]:
    comparison, groups = summary.comparison, summary.groups
    rows = sorted(comparison.rows, key=lambda row: row.result.excess_cost)
    dvoi, best = comparison.reference, groups[0].best_baseline
    names = ["PPO"] * len(groups) + ["stock PPO", "stock PPO, sampled"]
    results = [[trial.result for trial in group.trials] for group in groups]
    results += [stock.deterministic, stock.sampled, *([row.result] for row in rows)]
    names += [f"`{row.policy}`" for row in rows]
    marks = [min(filter(None, map(tables.mark, each)), default="") for each in results]
    costs = [_mean(each) for each in results]

    def differences(rival: Result) -> list[str]:
        cells = _cells([_mean(each, rival) for each in results], signed=True)
        return [
            "" if mark or tables.mark(rival) else cell
            for cell, mark in zip(cells, marks, strict=True)
        ]

    hops = ", ".join(hop.name for hop in summary.scenario.hops)
    columns = {
        "scheduler": [_escaped(" ".join(each).strip()) for each in zip(names, marks, strict=True)],
        "information": [each[0].information for each in results],
        "excess cost": _cells(costs),
        **({} if summary.scenario.media else {"vs `dvoi`": differences(dvoi)}),
        f"vs `{best.policy}`": differences(best.result),
        f"requests ({hops})": list(map(_requests, results)),
    }
    if summary.scenario.media:
        columns["collisions"] = [count(fmean(r.collisions for r in each)) for each in results]
    facts = f"Expected total cost = floor ({number(dvoi.floor)}) + excess cost."
    if comparison.optimum is not None:
        facts += f" The exact expected excess cost of `optimal` is {comparison.optimum:.2f}."
    notes = list(map(_escaped, tables.warnings(comparison)))
    if any(marks[len(groups) : len(groups) + 2]):
        notes.append(
            "A marked row of stock PPO has a seed that diverged (!) or has a heavy tail (\\*)."
        )
    noted = Counter((each.job.information, each.note) for each in summary.trials if each.note)
    notes += [
        f"In {counted(seeds, f'{kind} run')}, {note}." for (kind, note), seeds in noted.items()
    ]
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
        "curve too, and for a worker's first job on a scenario the tuning of its baselines. "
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


def _mean(by_seed: Sequence[Result], rival: Result | None = None) -> Estimate:
    """The excess cost, or its paired difference from a rival's."""
    costs = np.array([result.episode_excess_costs for result in by_seed])
    if rival is not None:
        costs = costs - rival.episode_excess_costs
    return Estimate.over_seeds_and_episodes(costs) if len(costs) > 1 else Estimate.of(costs[0])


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
