"""The Gymnasium environments."""

from dvoi_gym.envs.registration import register
from dvoi_gym.envs.single import SchedulingEnv
from dvoi_gym.envs.vector import SchedulingVectorEnv

__all__ = ["SchedulingEnv", "SchedulingVectorEnv", "register"]
