"""Learned schedulers: train them, or load trained ones.

Only `train` and `SchedulingVecEnv` need torch and Stable-Baselines3, the `train` extra.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dvoi_agents.extra import require_train_extra
from dvoi_gym.evaluation.sb3 import from_sb3

if TYPE_CHECKING:
    from dvoi_agents.runs.loading import RunWarning, load, pretrained
    from dvoi_agents.scheduling.scheduler import LearnedScheduler
    from dvoi_agents.training import train
    from dvoi_agents.vec_env import SchedulingVecEnv

__all__ = [
    "LearnedScheduler",
    "RunWarning",
    "SchedulingVecEnv",
    "from_sb3",
    "load",
    "pretrained",
    "train",
]

# Imported on first use, so that comparing baselines pays for none of them.
_MODULES = {
    "LearnedScheduler": "scheduling.scheduler",
    "RunWarning": "runs.loading",
    "SchedulingVecEnv": "vec_env",
    "load": "runs.loading",
    "pretrained": "runs.loading",
    "train": "training",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "SchedulingVecEnv":
        require_train_extra(name)
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
