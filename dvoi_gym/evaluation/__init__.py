"""What a policy is, and what it costs."""

from dvoi_gym.evaluation.measure import compare, evaluate

__all__ = ["compare", "evaluate"]
