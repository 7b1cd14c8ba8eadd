"""What the baselines have in common."""

from dvoi_gym.evaluation.policy import Scheduler


class Baseline(Scheduler):
    """Distributed unless it says otherwise, and without a state that threads could share."""

    information = "distributed"
    thread_safe = True
