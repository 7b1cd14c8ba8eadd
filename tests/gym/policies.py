"""Small policies for the core's tests, which must not lean on the baselines."""

import numpy as np

from dvoi_gym import Scheduler


class GainAbovePrice(Scheduler):
    """dVoI, on hops without a capacity."""

    information = "distributed"
    thread_safe = True

    def decide(self, observations):
        prices = [self.scenario.hops[link.hop].price for link in self.scenario.links]
        return self.layout.gain_of(observations) > prices


class Constant(Scheduler):
    """The same bit, or row of bits, at every step."""

    thread_safe = True

    def __init__(self, scenario, bits):
        super().__init__(scenario)
        self.bits = bits

    def decide(self, observations):
        return np.full((len(observations), len(self.scenario.links)), self.bits, dtype=bool)


class Persistent(Scheduler):
    """On media: each radio requests with this probability while its gain reaches `above`."""

    information = "distributed"
    thread_safe = True

    def __init__(self, scenario, probability, above=0):
        super().__init__(scenario)
        self.probability, self.above = probability, self.layout.encode_gain(above)
        self.coins = [radio.coin for radio in self.layout.radio]

    def decide(self, observations):
        keen = observations[:, self.layout.gain] >= self.above
        return keen & (observations[:, self.coins] < self.probability)
