"""One sweep for each built-in scenario."""

from pathlib import Path
from typing import Any

import dvoi_baselines
from dvoi_gym.scenario import BUILTIN_NAMES, load_scenario
from dvoi_studies.policies import Progress
from dvoi_studies.sweep import Summary, run_sweep
from dvoi_studies.sweep.grid import KINDS, jobs_of
from dvoi_studies.sweep.running import complete, workers_for
from dvoi_studies.sweep.store import JobFolder

SEEDS = range(5)
EVALUATION_SEED = 0


def measure(
    work: Path,
    steps: int | None,
    episodes: int,
    jobs: int | None,
    ray: str | None,
    progress: Progress,
) -> list[Summary]:
    grid: dict[str, Any] = {"seeds": SEEDS, "steps": steps}
    grid |= {"episodes": episodes, "evaluation_seed": EVALUATION_SEED}
    # One queue for all scenarios keeps every worker busy. The sweeps then find their jobs done.
    folders = [
        JobFolder(work / name, job)
        for kind in KINDS
        for name in BUILTIN_NAMES
        for job in jobs_of(load_scenario(name), kinds=[kind], **grid)
    ]
    complete(folders, workers_for(jobs, ray), progress)
    return [
        run_sweep(
            name,
            work / name,
            kinds=KINDS,
            baselines=_baselines(name),
            jobs=jobs,
            ray=ray,
            progress=progress,
            **grid,
        )
        for name in BUILTIN_NAMES
    ]


def _baselines(scenario: str) -> list[str]:
    try:
        dvoi_baselines.make("optimal", scenario)
    except dvoi_baselines.NotApplicable:
        return [name for name in dvoi_baselines.NAMES if name != "optimal"]
    return list(dvoi_baselines.NAMES)
