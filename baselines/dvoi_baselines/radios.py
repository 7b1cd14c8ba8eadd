"""Where the links on a medium find what they may read."""

import numpy as np

from dvoi_gym.simulator.observation import Heard, ObservationLayout
from dvoi_gym.support.arrays import Flags


class Radios:
    """Each array but `among_links` has one entry per radio.

    Attributes:
        among_links: For each link, whether it is a radio.
        links: Their indices in `scenario.links`.
        failures, coin: Their own columns.
        heard: The columns of their media, by the field of `Heard`.
        rivals: How many radios their media have, themselves included.
    """

    def __init__(self, layout: ObservationLayout) -> None:
        scenario = layout.scenario
        self.among_links: Flags = np.array([radio is not None for radio in layout.radio])
        self.links = np.flatnonzero(self.among_links)
        own = np.array([radio for radio in layout.radio if radio], np.int64).reshape(-1, 2)
        self.failures, self.coin = own.T
        media = [scenario.medium_of[scenario.links[link].hop] or 0 for link in self.links]
        heard = np.array([layout.heard[medium] for medium in media], np.int64)
        self.heard = dict(zip(Heard._fields, heard.reshape(-1, len(Heard._fields)).T, strict=True))
        self.rivals = np.array([len(scenario.media[medium].links) for medium in media])

    def __len__(self) -> int:
        return len(self.links)
