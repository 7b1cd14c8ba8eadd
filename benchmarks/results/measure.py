"""One sweep for each built-in scenario, with its lower bound and stock PPO."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import dvoi_baselines
from benchmarks.results import stock
from dvoi_baselines.registry import BASELINES, applicable
from dvoi_gym.scenario import BUILTIN_NAMES, load_scenario
from dvoi_gym.support.progress import Listener as Progress
from dvoi_studies.sweep import Summary, run_sweep
from dvoi_studies.sweep.grid import KINDS, jobs_of
from dvoi_studies.sweep.running import complete, workers_for
from dvoi_studies.sweep.store import JobFolder

SEEDS = range(5)
STOCK_SEEDS = range(1)
EVALUATION_SEED = 0


class Findings(NamedTuple):
    summary: Summary
    bound: dvoi_baselines.LowerBound | None
    stock: stock.Stock


def measure(
    work: Path,
    steps: int | None,
    episodes: int,
    jobs: int | None,
    ray: str | None,
    progress: Progress,
) -> list[Findings]:
    grid: dict[str, Any] = {"seeds": SEEDS, "steps": steps}
    grid |= {"episodes": episodes, "evaluation_seed": EVALUATION_SEED}
    # One queue for all scenarios keeps every worker busy. The sweeps then find their jobs done.
    folders = [
        JobFolder(work / name, job)
        for name in BUILTIN_NAMES
        for job in jobs_of(load_scenario(name), kinds=kinds_of(name), **grid)
    ]
    complete(folders, workers_for(jobs, ray))
    stock_steps = steps or stock.STEPS
    stock.train_stock(work, list(BUILTIN_NAMES), STOCK_SEEDS, stock_steps, jobs, progress)
    return [
        Findings(
            run_sweep(
                name,
                work / name,
                kinds=kinds_of(name),
                baselines=_baselines(name),
                jobs=jobs,
                ray=ray,
                progress=progress,
                **grid,
            ),
            _bound(name),
            stock.score_stock(work, name, STOCK_SEEDS, stock_steps, episodes, EVALUATION_SEED),
        )
        for name in BUILTIN_NAMES
    ]


def kinds_of(scenario: str) -> tuple[str, ...]:
    """Random access and fading are tasks for distributed schedulers, so only those are trained."""
    hops = load_scenario(scenario).hops
    return KINDS[:1] if any(hop.backoff or hop.fades for hop in hops) else KINDS


def _baselines(scenario: str) -> list[str]:
    return list(applicable(BASELINES, lambda name: dvoi_baselines.make(name, scenario)))


def _bound(scenario: str) -> dvoi_baselines.LowerBound | None:
    with suppress(dvoi_baselines.NotApplicable):
        return dvoi_baselines.lower_bound(scenario)
    return None
