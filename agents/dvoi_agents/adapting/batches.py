"""What `VecEnv` wrappers do to a batch of observations, apart from their environment."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common import vec_env
from stable_baselines3.common.vec_env.stacked_observations import StackedObservations

from dvoi_gym.support.arrays import Flags
from dvoi_gym.support.errors import UserError

Stage = Callable[[Any, Any, Flags], tuple[Any, Any]]
"""From observations, its memory and the episodes that start, to observations and its memory."""

_BYSTANDERS = (vec_env.VecMonitor, vec_env.VecCheckNan, vec_env.VecVideoRecorder)


def stage_of(wrapper: Any) -> Stage | None:
    """None for a wrapper that leaves observations as they are."""
    if isinstance(wrapper, vec_env.VecNormalize):
        return _normalising(wrapper) if wrapper.norm_obs else None
    if isinstance(wrapper, vec_env.VecFrameStack):
        return _stacking(wrapper)
    if isinstance(wrapper, _BYSTANDERS) or type(wrapper).__name__ == "SB3VecEnvWrapper":
        return None
    raise UserError(
        f"from_sb3 cannot tell what {type(wrapper).__name__} does. If it leaves observations and "
        "actions alone, pass an env without it. Otherwise make it a Gymnasium wrapper, or write a "
        "policy whose predict does its work."
    )


def _normalising(wrapper: vec_env.VecNormalize) -> Stage:
    frozen = object.__new__(type(wrapper))
    vars(frozen).update(vars(wrapper), obs_rms=copy.deepcopy(wrapper.obs_rms), venv=None)
    return lambda observations, _, __: (frozen.normalize_obs(observations), None)


def _stacking(wrapper: vec_env.VecFrameStack) -> Stage:
    model: Any = wrapper.stacked_obs
    parts = getattr(model, "sub_stacked_observations", None)
    order = {key: _order(part) for key, part in parts.items()} if parts else _order(model)

    def stacked(observations: Any, frames: Any, starting: Flags) -> tuple[Any, Any]:
        count = len(starting)
        frames = frames or StackedObservations(count, model.n_stack, model.observation_space, order)
        for part in getattr(frames, "sub_stacked_observations", {"": frames}).values():
            part.stacked_obs[starting] = 0
        stack = frames.update(observations, np.zeros(count, np.bool_), [{}] * count)[0]
        return copy.deepcopy(stack), frames

    return stacked


def _order(frames: Any) -> str:
    return "first" if frames.channels_first else "last"
