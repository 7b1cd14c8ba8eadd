"""Your own scheduler beside the baselines. In this folder:

dvoi compare pendulum --policy dvoi --policy my_policy:Forwarding
"""

import numpy as np

import dvoi_gym


class Forwarding(dvoi_gym.Scheduler):
    """A sensor sends when its gain pays for the whole route, and relays forward whatever is new."""

    information = "distributed"  # each link reads its own columns alone

    def __init__(self, scenario):
        super().__init__(scenario)
        hops, links = self.scenario.hops, self.scenario.links
        loops = [link.loop for link in links]
        self.route_price = np.bincount(loops, [hops[link.hop].price for link in links])[loops]
        self.is_sensor = np.array([link.position == 0 for link in links])

    def decide(self, observations):
        worth_sending = self.layout.gain_of(observations) > self.route_price
        has_news = self.layout.lag_of(observations) > 0
        return np.where(self.is_sensor, worth_sending, has_news)
