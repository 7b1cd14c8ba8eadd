"""Model-based schedulers."""

from dvoi_baselines.dvoi import DVoI
from dvoi_gym.policy import Scheduler
from dvoi_gym.scenario import ScenarioSource

_SCHEDULERS = {"dvoi": DVoI}


def make(name: str, scenario: ScenarioSource) -> Scheduler:
    return _SCHEDULERS[name](scenario)
