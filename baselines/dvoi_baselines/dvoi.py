"""The distributed value of information (dVoI) scheduler: the paper's Theorem 3."""

import numpy as np

from dvoi_gym.arrays import Array, Flags
from dvoi_gym.policy import Scheduler
from dvoi_gym.scenario import ScenarioSource
from dvoi_gym.slots import Slots


class DVoI(Scheduler):
    """Send where dVoI = price − gain is below zero; under a capacity, the largest gains."""

    information = "distributed"
    thread_safe = True

    def __init__(self, scenario: ScenarioSource) -> None:
        super().__init__(scenario)
        prices = [self.scenario.hops[link.hop].price for link in self.scenario.links]
        self._cutoffs = self.layout.encode_gain(prices).astype(np.float32)
        self._slots = Slots(self.scenario)

    def decide(self, observations: Array) -> Flags:
        requests: Flags = observations[:, self.layout.gain] > self._cutoffs
        if self._slots.contended:
            self._slots.keep_best(requests, self.layout.gain_of(observations))
        return requests
