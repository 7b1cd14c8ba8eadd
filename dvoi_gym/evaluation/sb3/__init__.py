"""All that evaluation knows of Stable-Baselines3, which it never imports. This is the one door."""

from dvoi_gym.evaluation.sb3.evidence import is_model, sampling_doubts
from dvoi_gym.evaluation.sb3.model import SHAPE_ADVICE, check_model, from_sb3

__all__ = ["SHAPE_ADVICE", "check_model", "from_sb3", "is_model", "sampling_doubts"]
