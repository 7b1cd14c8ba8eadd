"""What a learned scheduler's network reads about a link's medium and its fading."""

import numpy as np

from dvoi_baselines.radios import Radios
from dvoi_gym.simulator.observation import Heard, ObservationLayout
from dvoi_gym.support.arrays import Array

RADIO_FEATURES = ("jam", "failures", *Heard._fields)
"""The first features in a scenario with a medium. They are zero for a link that is no radio."""

LARGEST_LOG_ODDS = 6.0
"""Less the jam, this bounds a radio's log-odds of a request, whatever its network says."""

SCALES = {"jam": 0.25, "mean_collisions": 4.0}
"""Each feature is its column times this, if it is listed."""

_USUAL_SHARE, _JAM_PER_SHARE = 0.35, 20.0
"""Once this share of the recent slots has collided, each further 5 % counts as one in a run."""


class ChannelFeatures:
    """`RADIO_FEATURES` if there is a medium, then the chance of loss if any link fades."""

    def __init__(self, layout: ObservationLayout) -> None:
        scenario = layout.scenario
        self.radios = radios = Radios(layout)
        self._fading = [link for link, each in enumerate(layout.fading) if each]
        self._losses = [each.loss for each in layout.fading if each]
        self.count = len(RADIO_FEATURES) * bool(radios) + bool(self._fading)

        media = [scenario.medium_of[scenario.links[link].hop] or 0 for link in radios.links]
        hops = [scenario.hops[scenario.media[medium].hop] for medium in media]
        slots = np.array([min(hop.capacity or 1, hop.backoff or 1) for hop in hops], np.float32)
        self._slots = slots[:, None]
        # At this jam, even if every radio has news, about one request is expected.
        self._worst_jam = (LARGEST_LOG_ODDS + np.log(radios.rivals, dtype=np.float32))[:, None]

    def write(self, columns: Array, out: Array) -> None:
        """From observations [column, episode] into features [feature, link, episode]."""
        out[:] = 0
        if self._fading:
            out[-1, self._fading] = 2 * columns[self._losses]
        if radios := self.radios:
            sources = {"failures": radios.failures, **radios.heard}
            for row, name in enumerate(RADIO_FEATURES):
                values = self.jam(columns) if name == "jam" else columns[sources[name]]
                out[row, radios.links] = SCALES.get(name, 1.0) * values

    def jam(self, columns: Array) -> Array:
        """How far each radio has to back off, as [radio, episode].

        It grows while collisions go on, until most requests stop. So radios with huge gains cannot
        block each other for ever, which a trained network would meet too rarely to learn.
        """
        run = np.expm1(columns[self.radios.heard["collision_run"]])
        share = np.expm1(columns[self.radios.heard["mean_collisions"]]) / self._slots
        jam: Array = np.maximum(run, _JAM_PER_SHARE * (share - _USUAL_SHARE))
        np.minimum(jam, self._worst_jam, out=jam)
        return jam
