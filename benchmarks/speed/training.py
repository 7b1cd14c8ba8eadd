"""The environment's share of a default training run."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import dvoi_agents
from benchmarks.speed import measure
from benchmarks.speed.measure import Row
from dvoi_gym.scenario import BUILTIN_NAMES, load_scenario


def rows() -> Iterator[Row]:
    """The trainer clocks its VecEnv: the simulator, the features and the rewards."""
    for name in BUILTIN_NAMES:
        with measure.one_core(), tempfile.TemporaryDirectory() as folder:
            seconds = dvoi_agents.train(name, Path(folder) / "run").run["cpu_seconds"]
        share = seconds["environment"] / seconds["training"]
        detail = f"of {seconds['training']:.0f} s"
        title = f"dvoi train {name}: the environment's share"
        # A team learns from each decision in fewer passes, which leaves the environment more.
        most = 0.2 if load_scenario(name).media else 0.1
        yield Row(title, f"{share:.1%}", f"< {most:.0%}", share < most, detail)
