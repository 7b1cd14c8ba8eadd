"""A user's Stable-Baselines3 model, behind the wrappers and masks of its training."""

from dvoi_agents.adapting.policy import from_sb3

__all__ = ["from_sb3"]
