"""The distributed value of information (dVoI) scheduler: the paper's Theorem 3."""

from typing import Literal

import numpy as np

from dvoi_baselines.base import Baseline
from dvoi_baselines.slots import Slots
from dvoi_gym.scenario import ScenarioSource
from dvoi_gym.support.arrays import Array, Flags


class DVoI(Baseline):
    """Send where dVoI = price − gain is below zero; under a capacity, the largest gains.

    On a medium no radio knows another's gain, so all of them ask, and may jam it.
    """

    def __init__(self, scenario: ScenarioSource) -> None:
        super().__init__(scenario)
        self._cutoffs = self.layout.encode_gain(self.layout.prices).astype(np.float32)
        self._slots = Slots(self.scenario)

    def decide(self, observations: Array) -> Flags:
        gains = observations[:, self.layout.gain]
        # NumPy is slow on short rows, so the longer axis goes innermost.
        order: Literal["C", "F"] = "F" if len(gains) > gains.shape[1] else "C"
        requests: Flags = np.greater(gains, self._cutoffs, order=order)
        if self._slots.contended:
            self._slots.keep_best(requests, self.layout.gain_of(observations))
        return requests
