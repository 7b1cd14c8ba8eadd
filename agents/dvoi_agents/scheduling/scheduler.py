"""A learned scheduler: a threshold rule with a trained factor on each gain."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dvoi_agents.scheduling.bidding import Bidding
from dvoi_agents.scheduling.features import ALL, LOCAL, Features
from dvoi_agents.scheduling.network import Network
from dvoi_gym.evaluation.policy import Scheduler
from dvoi_gym.scenario import ScenarioSource
from dvoi_gym.support.arrays import Array, Flags, Floats, Integers


class LearnedScheduler(Scheduler):
    """Each link bids its gain times a learned factor, and sends if that exceeds its threshold.

    Under a capacity, the bids that exceed their thresholds by most get the slots. A distributed
    scheduler's radio sends by its coin, with odds (bid / threshold) ^ `sharpness`. Get one from
    `train`, `load` or `pretrained`.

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
        sharpness: float = 1.0,
    ) -> None:
        super().__init__(scenario)
        self.network, self.thresholds, self.run = network, thresholds, dict(run or {})
        self.sharpness = sharpness
        self._features = Features(self.layout)
        read = network.inputs - self._features.extra
        if read not in (LOCAL, ALL, ALL + 1):
            raise ValueError(f"a network of {network.inputs} inputs does not fit the scenario")
        if read > ALL:
            self._features = Features(self.layout, centralised_rule=True)
        self.information = "distributed" if read == LOCAL else "centralised"
        self.kinds = self._features.kinds if kinds is None else kinds
        self._bidding = Bidding(self.layout, centralised_rule=read > ALL)

    def decide(self, observations: Array) -> Flags:
        gains = self._bidding.gains(observations, self.thresholds)
        features = self._features(observations, self.network.inputs, gains)
        bids = gains * np.exp(self.network(features, self.kinds)).T
        return self._bidding.requests(observations, bids, self.thresholds, self.sharpness)
