"""The native vector environment in Stable-Baselines3's form."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from dvoi_gym.envs import SchedulingVectorEnv
from dvoi_gym.envs.actions import ActionType
from dvoi_gym.envs.base import Reward
from dvoi_gym.scenario import ScenarioSource
from dvoi_gym.support.arrays import Array
from dvoi_gym.support.errors import UserError
from dvoi_gym.wrappers import VectorBoundedReward


class BatchVecEnv(VecEnv):
    """A `VecEnv` over one `SchedulingVectorEnv`, whose attributes all sub-environments share."""

    batch: SchedulingVectorEnv
    _actions: Array

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def close(self) -> None:
        self.batch.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.batch, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._check_all(indices)
        setattr(self.batch, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._check_all(indices)
        return [getattr(self.batch, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: Any = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _check_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise UserError("the sub-environments are one object, so this applies to all or none")


class SchedulingVecEnv(BatchVecEnv):
    """`num_envs` environments in one compiled call, with the results of `DummyVecEnv`.

    `seed(s)` gives sub-environment i the seed s + i at the next `reset`. Each `info` is the single
    environment's. `bounded_reward=True` applies `dvoi_gym.wrappers.BoundedReward`; the other
    arguments are those of `dvoi_gym.SchedulingEnv`. Wrap it in `VecMonitor` for episode returns.
    """

    def __init__(
        self,
        scenario: ScenarioSource = "pendulum",
        num_envs: int = 1,
        *,
        bounded_reward: bool = False,
        reward: Reward = "excess",
        action_type: ActionType = "multibinary",
        render_mode: str | None = None,
    ) -> None:
        self.batch = SchedulingVectorEnv(
            num_envs,
            scenario,
            reward=reward,
            action_type=action_type,
            render_mode=render_mode,
            autoreset_mode="disabled",
        )
        self.scenario, self.layout = self.batch.scenario, self.batch.layout
        self._env = VectorBoundedReward(self.batch) if bounded_reward else self.batch
        super().__init__(
            self.batch.num_envs, self.batch.single_observation_space, self.batch.single_action_space
        )
        self.metadata["render_fps"] = self.batch.metadata["render_fps"]

    def reset(self) -> Array:
        observations = self._start_episodes(self._seeds)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, _, info = self._env.step(self._actions)
        infos = _info_per_episode(info)
        if ended[0]:  # episodes are equally long, so they end together
            for each, observation in zip(infos, observations, strict=True):
                each["terminal_observation"] = observation
            observations = self._start_episodes(None)
        return observations, rewards.astype(np.float32), ended, infos

    def get_images(self) -> Sequence[Array | None]:
        frames = self.batch.render() if self.render_mode == "rgb_array" else None
        return list(frames or [None] * self.num_envs)

    def _start_episodes(self, seeds: Sequence[int | None] | None) -> Array:
        observations, info = self.batch.reset(seed=seeds)
        self.reset_infos = [{"dvoi": dvoi} for dvoi in info["dvoi"]]
        return observations


def _info_per_episode(info: dict[str, Array]) -> list[dict[str, Any]]:
    keys = [key for key in info if not key.startswith("_")]
    columns = [info[key].tolist() if info[key].ndim == 1 else info[key] for key in keys]
    keys.append("TimeLimit.truncated")
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, repeat(False))]
