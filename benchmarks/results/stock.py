"""Stock PPO, trained by examples/stock_ppo.py and scored on the sweeps' episodes."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from dvoi_gym import Result, evaluate
from dvoi_gym.support.progress import Listener as Progress

SCRIPT = Path(__file__).parents[2] / "examples" / "stock_ppo.py"
STEPS = 1_000_000


class Stock(NamedTuple):
    """One result per training seed, with the likeliest actions and with sampled ones."""

    steps: int
    deterministic: list[Result]
    sampled: list[Result]


def train_stock(
    work: Path, names: list[str], seeds: range, steps: int, jobs: int | None, progress: Progress
) -> None:
    """Models that `work` holds already are kept."""

    def train(name: str, seed: int) -> None:
        if not (path := _path(work, name, seed, steps)).exists():
            flags = [f"--seed={seed}", f"--steps={steps}", f"--out={path}"]
            progress(subprocess.check_output([sys.executable, SCRIPT, name, *flags], text=True))

    with ThreadPoolExecutor(jobs or os.cpu_count()) as pool:
        for started in [pool.submit(train, name, seed) for seed in seeds for name in names]:
            started.result()


def score_stock(work: Path, name: str, seeds: range, steps: int, episodes: int, seed: int) -> Stock:
    from stable_baselines3 import PPO

    models = [PPO.load(_path(work, name, each, steps), device="cpu") for each in seeds]

    def scored(deterministic: bool) -> list[Result]:
        options = {"deterministic": deterministic, "keep_episodes": True}
        return [evaluate(name, model, episodes, seed, **options) for model in models]

    return Stock(steps, scored(True), scored(False))


def _path(work: Path, name: str, seed: int, steps: int) -> Path:
    return work / name / f"stock-ppo-{steps}" / f"seed-{seed}.zip"
