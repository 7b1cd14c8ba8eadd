"""The quantities that features are made of."""

import numpy as np

from dvoi_agents.scheduling.routes import LARGEST_LOG_GAIN, Routes, summing
from dvoi_gym.simulator.observation import ObservationLayout
from dvoi_gym.support.arrays import Array, Floats, Integers

LARGEST_LOG_ODDS = 6.0
"""Less the jam, this bounds a radio's log-odds of a request, whatever its network says."""

_USUAL_SHARE, _JAM_PER_SHARE = 0.35, 20.0
"""Once this share of the recent slots has collided, each further 5 % counts as one in a run."""


class Viewpoint:
    """What all views of one scenario share. Arrays have a row per link."""

    def __init__(self, layout: ObservationLayout) -> None:
        self.layout, self.routes, scenario = layout, Routes(layout), layout.scenario
        links, self.radios = scenario.links, np.array([each is not None for each in layout.radio])
        self.last_useful_step = np.array(
            [[scenario.horizon - link.delay_to_controller - 1] for link in links], np.float32
        )

        self.hops = np.array([link.hop for link in links])
        ranked = np.array(scenario.contended)[self.hops] & ~self.radios
        shares = (ranked / np.bincount(self.hops)[self.hops]).astype(np.float32)
        self.mean_if_contended = summing(scenario.hop_links, len(links)).multiply(shares).tocsr()

        self.slots, rivals = np.ones((2, len(links), 1), np.float32)
        self._media = [""] * len(links)
        for medium in scenario.media:
            hop = scenario.hops[medium.hop]
            for link in medium.links:
                self._media[link], rivals[link] = hop.name, len(medium.links)
                self.slots[link] = min(hop.capacity or 1, hop.backoff or 1)
        # At this jam, even if every radio has news, about one request is expected.
        self.worst_jam = LARGEST_LOG_ODDS + np.log(rivals)
        self._columns: dict[str, Integers] = {}

    def columns(self, name: str) -> Integers:
        """Each link's own column of this name, or else its medium's, or else one past the last."""
        if name not in self._columns:
            place = {each: column for column, each in enumerate(self.layout.names)}
            heard = [place.get(f"{medium}.{name}", self.layout.size) for medium in self._media]
            own = [f"{link.name}.{name}" for link in self.layout.scenario.links]
            self._columns[name] = np.array(list(map(place.get, own, heard)))
        return self._columns[name]


class View:
    """One step of a batch of episodes. Most quantities are arrays [link, episode].

    Attributes:
        offered: What a request is expected to save, in units of cost. The bid is a multiple of it.
        log_gain: The gain g as the observation holds it: log(1 + g / its scale).
        values: Those that `Routes` reads, in units of their scales, as [column, episode].
        useful_steps: The later steps at which a packet can still arrive in time.
        load: On a contended hop that is no medium, the mean `log_gain` of its links.
        guide: What `GuidedScheduler.hear` adds.
    """

    guide: dict[str, Array]

    def __init__(self, viewpoint: Viewpoint, observations: Array, offered: Floats) -> None:
        self.viewpoint, self.offered, layout = viewpoint, offered, viewpoint.layout
        self._columns = np.zeros((layout.size + 1, len(observations)), np.float32)
        self._columns[: layout.size] = observations.T
        self.log_gain = np.minimum(self.column("gain"), LARGEST_LOG_GAIN)
        self.step = np.rint(self._columns[layout.time] * layout.scenario.horizon)
        self.useful_steps = np.maximum(viewpoint.last_useful_step - self.step, 0)
        self.load = (viewpoint.mean_if_contended @ self.log_gain)[viewpoint.hops]
        self.values = np.zeros((layout.size, len(observations)), np.float32)
        logs = self._columns[viewpoint.routes.columns]
        sizes = np.expm1(np.minimum(np.abs(logs), 2 * LARGEST_LOG_GAIN))
        self.values[viewpoint.routes.columns] = np.copysign(sizes, logs)

    def column(self, name: str) -> Array:
        """Each link's own column of this name, or its medium's. Zero where it has none."""
        return self._columns[self.viewpoint.columns(name)]

    def log_offered(self) -> Array:
        """`offered`, in the form of `log_gain`."""
        logs: Array = np.log1p(self.offered / self.viewpoint.layout.gain_scale[:, None])
        return logs.clip(max=LARGEST_LOG_GAIN)

    def log_gain_of(self, *places: str, ahead: int = 0) -> Array:
        """Of the mismatches at these of `Routes`' places, summed, `ahead` steps on, by Γ_0."""
        return self.viewpoint.routes.gains(places, ahead, self.values)

    def jam(self) -> Array:
        """How far each radio has to back off.

        It grows while collisions go on, until most requests stop. So radios with huge gains cannot
        block each other for ever, which a trained network would meet too rarely to learn.
        """
        run = np.expm1(self.column("collision_run"))
        share = np.expm1(self.column("mean_collisions")) / self.viewpoint.slots
        jam: Array = np.maximum(run, _JAM_PER_SHARE * (share - _USUAL_SHARE))
        return jam.clip(max=self.viewpoint.worst_jam)
