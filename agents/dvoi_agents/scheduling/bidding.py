"""From gains to bids, and from bids to requests. Training and the trained scheduler share it."""

import numpy as np

from dvoi_agents.scheduling.channel_features import LARGEST_LOG_ODDS, ChannelFeatures
from dvoi_baselines.slots import Slots
from dvoi_baselines.tuned.centralised import CentralisedRule
from dvoi_gym.simulator.observation import ObservationLayout
from dvoi_gym.support.arrays import Array, Flags, Floats

LEAST_ASK = 1e-6
"""In units of the gain's scale. At price zero any news is worth sending: this keeps that finite."""


class Bidding:
    """Arrays are [episode, link]. With `centralised_rule`, gains and slots are that rule's."""

    def __init__(self, layout: ObservationLayout, centralised_rule: bool = False) -> None:
        self.layout, self.slots = layout, Slots(layout.scenario)
        self.rule = CentralisedRule(layout) if centralised_rule else None
        self._channel = ChannelFeatures(layout)

    def gains(self, observations: Array, thresholds: Floats) -> Floats:
        """What a request is expected to save, which the network's factor turns into a bid."""
        if self.rule:
            return np.maximum(self.rule.gains(thresholds, observations), 0)
        gains = self.layout.gain_of(observations)
        if any(self.layout.fading):
            gains *= self.layout.fading_delivery_of(observations)
        return gains

    def requests(
        self, observations: Array, bids: Floats, thresholds: Floats, sharpness: float
    ) -> Flags:
        """The largest surpluses get the slots. A radio's odds are (bid / threshold) ^ sharpness."""
        surplus = bids - thresholds
        if self.rule:
            return self.rule.fitted(surplus)
        requests = self.slots.keep_best(surplus > 0, surplus)
        if radios := self._channel.radios:
            own = bids.T[radios.links]
            asks = np.maximum(thresholds, LEAST_ASK * self.layout.gain_scale)[radios.links, None]
            with np.errstate(divide="ignore"):
                log_odds = sharpness * np.log(own / asks, dtype=np.float32)
                highest = LARGEST_LOG_ODDS - self._channel.jam(observations.T)
                coins = observations.T[radios.coin]
                needed = np.log(coins / (1 - coins))
            requests[:, radios.links] = (needed < np.minimum(log_odds, highest)).T
        return requests
