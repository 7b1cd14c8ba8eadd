"""A learned scheduler: dVoI with a trained factor on each gain."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dvoi_agents.features import LOCAL, Features
from dvoi_agents.network import Network
from dvoi_baselines.slots import Slots
from dvoi_gym.evaluation.policy import Scheduler
from dvoi_gym.scenario import ScenarioSource
from dvoi_gym.support.arrays import Array, Flags, Floats, Integers


class LearnedScheduler(Scheduler):
    """Each link bids its gain times a learned factor, and sends if that exceeds its threshold.

    Under a capacity, the bids that exceed their thresholds by most get the slots. With every
    factor at one and the prices as thresholds, this is dVoI, which is where training starts.
    Get one from `train`, `load` or `pretrained`.

    Attributes:
        run: The contents of its `run.json`: settings, seeds, versions and validation results.
    """

    thread_safe = True

    def __init__(
        self,
        scenario: ScenarioSource,
        network: Network,
        thresholds: Floats,
        run: Mapping[str, Any] | None = None,
        kinds: Integers | None = None,
    ) -> None:
        super().__init__(scenario)
        self.network, self.thresholds, self.run = network, thresholds, dict(run or {})
        self.information = "distributed" if network.inputs == LOCAL else "centralised"
        self._features = Features(self.layout)
        self.kinds = self._features.kinds if kinds is None else kinds
        self._slots = Slots(self.scenario)

    def decide(self, observations: Array) -> Flags:
        features = self._features(observations, self.network.inputs)
        factors = np.exp(self.network(features, self.kinds)).T
        surplus = self.layout.gain_of(observations) * factors - self.thresholds
        return self._slots.keep_best(surplus > 0, surplus)
