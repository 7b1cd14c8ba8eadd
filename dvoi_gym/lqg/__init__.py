"""LQG design: the gains, the floor, and the estimator of unknown inputs."""

from dvoi_gym.lqg.gains import SATURATED_COST, LoopDesign, design, floor
from dvoi_gym.support.linear_algebra import square_root, transposed

__all__ = ["SATURATED_COST", "LoopDesign", "design", "floor", "square_root", "transposed"]
