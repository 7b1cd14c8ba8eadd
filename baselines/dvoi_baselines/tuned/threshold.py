"""Tuned thresholds on the gain."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dvoi_baselines.base import Baseline
from dvoi_baselines.radios import Radios
from dvoi_baselines.routes import routes_of
from dvoi_baselines.slots import Slots
from dvoi_baselines.trials import Trials
from dvoi_baselines.tuned.centralised import CentralisedRule
from dvoi_baselines.tuned.mismatches import MismatchTrials, mismatches_suffice
from dvoi_baselines.tuned.tuning import THRESHOLD, Tuner
from dvoi_gym.scenario import ScenarioSource
from dvoi_gym.support.arrays import Array, Flags, Floats
from dvoi_gym.support.errors import checked_choice

# The rows of a setting. All but the first matter only to radios and to fading links. The last
# four are factors on the threshold, which compound with the logarithm of their count.
_ROWS = range(8)
_PROBABILITY, _RETREAT, _DELIVERY, _FAILURES, _COLLISIONS, _CROWDING, _SILENCE = _ROWS[1:]
_START = {_PROBABILITY: 0.9, _RETREAT: 0.2, _DELIVERY: 1.0}
_START |= {_FAILURES: 1.0, _COLLISIONS: 1.0, _CROWDING: 2.0, _SILENCE: 1.0}
_CROWDING_UNIT = 0.25
"""The mean of collisions moves by about this much, where the counts move by 1."""

_LEAST_RETREAT = 0.1
"""Radios whose gains outgrow every threshold must still end a run of collisions."""


def threshold(scenario: ScenarioSource, centralised: bool = False) -> "Threshold":
    checked_choice("centralised", centralised, (False, True))
    return CentralisedThreshold(scenario) if centralised else Threshold(scenario)


class Threshold(Baseline):
    """Send where the gain exceeds the link's threshold; under a capacity, the largest gains.

    dVoI is the case in which each threshold is the hop's price. A fading link weighs its gain by a
    power of its chance of delivery. A radio moves its threshold with its failures and with the
    collisions and the silence that it hears. It sends only if its coin falls below a probability,
    which shrinks during a run of collisions.

    Attributes:
        thresholds: One per link, in units of cost. At zero, a link forwards whatever is new.
        probabilities: One per link. Only a radio's can be below 1.
        reactions: For each count that radios react to, its power in each link's threshold.
    """

    def __init__(self, scenario: ScenarioSource) -> None:
        super().__init__(scenario)
        self._slots, self._radios = Slots(self.scenario), Radios(self.layout)
        self._fading: Flags = np.array([each is not None for each in self.layout.fading])
        self._prices = np.array(
            [self.scenario.hops[link.hop].price for link in self.scenario.links]
        )
        setting = self._tuned()
        self.thresholds: tuple[float, ...] = tuple(setting[THRESHOLD].tolist())
        chances = np.minimum(setting[_PROBABILITY], 1) if setting[1:].size else 1 + 0 * self._prices
        self.probabilities: tuple[float, ...] = tuple(chances.tolist())
        self._decide = self._rule(setting)
        counts = ("failures", "collision_run", "mean_collisions", "silent_run")
        self.reactions = dict(zip(counts, _powers(setting), strict=False))

    def decide(self, observations: Array) -> Flags:
        return self._decide(observations)

    def _rule(self, setting: Floats) -> Callable[[Array], Flags]:
        if len(setting) == 1:
            cutoffs = self.layout.encode_gain(setting[THRESHOLD]).astype(np.float32)
            return partial(self._requests, cutoffs)
        own = setting[..., self._radios.links].astype(np.float32)
        own[_FAILURES:] = _powers(own)
        return partial(self._reacting_requests, setting[THRESHOLD], setting[_DELIVERY], own)

    def _requests(self, cutoffs: Array, observations: Array) -> Flags:
        requests: Flags = observations[:, self.layout.gain] > cutoffs
        if self._slots.contended:
            self._slots.keep_best(requests, self.layout.gain_of(observations))
        return requests

    def _reacting_requests(
        self, thresholds: Floats, powers: Floats, own: Array, observations: Array
    ) -> Flags:
        scores, radios = self.layout.gain_of(observations), self._radios
        if self._fading.any():
            scores *= np.maximum(1 - self.layout.loss_of(observations) * self._fading, 0) ** powers
        if radios:
            # These columns are logarithms, so each count scales the threshold by a power of itself.
            run = observations[:, radios.heard["collision_run"]]
            caution = own[_FAILURES] * observations[:, radios.failures] + own[_COLLISIONS] * run
            caution += own[_CROWDING] * observations[:, radios.heard["mean_collisions"]]
            caution += own[_SILENCE] * observations[:, radios.heard["silent_run"]]
            coins = observations[:, radios.coin] * (1 + own[_RETREAT] * np.expm1(run))
            scores[:, radios.links] *= np.exp(-caution.clip(-60, 60)) * (coins < own[_PROBABILITY])
        return self._slots.keep_best(scores > thresholds, scores)

    def _tuned(self) -> Floats:
        """The setting [row, link]."""
        crowded = self._radios.among_links & np.array(self.scenario.contended)[self._hops()]
        plain, free = np.ones((2, len(_ROWS), len(crowded)))
        plain[THRESHOLD], plain[[_RETREAT, _DELIVERY]] = self._prices, 0  # this is dVoI
        if not (crowded | self._fading).any():
            trials = MismatchTrials if mismatches_suffice(self.scenario) else Trials
            return self._scanned(Tuner(self.scenario, self._rule, self._start()[None], trials))

        free[:], free[_DELIVERY] = crowded, self._fading
        start = np.array([self._start(), *(_START[row] + 0 * self._prices for row in _ROWS[1:])])
        start[1:] = np.where(free[1:], start[1:], plain[1:])
        tuner = Tuner(self.scenario, self._rule, start)
        reacting = np.isin(tuner.together, tuner.together[crowded | self._fading])
        free[THRESHOLD] = reacting
        scanned = self._scanned(tuner, finely=not reacting.all())
        lowest, highest = np.zeros((len(_ROWS), 1)), np.full((len(_ROWS), 1), np.inf)
        lowest[_RETREAT], highest[_PROBABILITY] = _LEAST_RETREAT, 1
        tuner.descend(free > 0, (THRESHOLD, _PROBABILITY), lowest, highest)
        tuner.play_off([plain, scanned, np.full_like(self._prices, np.inf)], 1.5)
        return tuner.setting

    def _scanned(self, tuner: Tuner, finely: bool = True) -> Floats:
        def levels(ratio: float, reach: int) -> Floats:
            return np.outer(ratio ** np.arange(-reach, reach + 1.0), tuner.thresholds)

        tuner.scan(levels(3, 3), tuner.sensors, tuner.together, 0.1, "logarithm")
        tuner.scan(levels(2, 2), tuner.relays, tuner.together, 0.5, "logarithm")
        tuner.scan(levels(1.6, 3), tuner.sensors, tuner.together, 0.3, "logarithm")
        if not finely:
            return tuner.setting
        coarse, tuned = tuner.thresholds, tuner.sensors | tuner.relays
        if len(tuner.turns()) > 1:
            tuner.scan(levels(2, 2), tuned, tuner.apart, 1, "logarithm")
            tuner.scan(levels(1.5, 2), tuned, tuner.apart, 1.5, "parabola")
        tuner.scan(levels(1.2, 3), tuned, tuner.apart, 1.5, "parabola")
        tuner.scan(levels(1.12, 3), tuned, tuner.apart, 1.5, "parabola")
        forwarding = np.where(tuner.sensors, tuner.thresholds, 0)
        tuner.play_off([self._prices, coarse, forwarding, np.full_like(coarse, np.inf)], 1.5)
        return tuner.setting

    def _hops(self) -> list[int]:
        return [link.hop for link in self.scenario.links]

    def _start(self) -> Floats:
        """The sensor decides for the whole route, at the summed price."""
        routes, start = routes_of(self.scenario), []
        for link, scale in zip(self.scenario.links, self.layout.gain_scale, strict=True):
            route = routes[link.loop]
            price = sum(hop.price for hop in route.hops[link.position :])
            if any(route.contended[link.position :]):  # a slot has a value, even if it is free
                price = max(price, scale)
            if link.position and self.information == "distributed":
                start.append(0 if route.predictable else price / 3)
            else:
                # A packet keeps saving after its step. For a random walk the best threshold is
                # near √(6 · price · scale), and for other plants nearer the price.
                start.append(np.sqrt(price * min(price, np.sqrt(6 * price * scale))))
        thresholds, radios = np.array(start, dtype=np.float64), self._radios
        if self.information == "distributed":
            # A radio waits for about as many steps as it has rivals, and its gain grows meanwhile.
            waited = (radios.rivals - 1) * self.layout.gain_scale[radios.links] / 2
            thresholds[radios.links] = np.maximum(thresholds[radios.links], waited)
        return thresholds


class CentralisedThreshold(Threshold):
    """Tuned thresholds on the gains of `CentralisedRule`, which sees every link."""

    information = "centralised"

    def _rule(self, setting: Floats) -> Callable[[Array], Flags]:
        return partial(self.rule, setting[THRESHOLD])

    def _tuned(self) -> Floats:
        self.rule = CentralisedRule(self.layout)
        tuner = Tuner(self.scenario, self._rule, self._start()[None])
        tuner.relays = ~tuner.sensors  # they know more than the sensor can decide for
        scanned = self._scanned(tuner, finely=False)
        # A link's best threshold moves with its neighbours', so they have to be tuned together.
        tuner.descend(scanned > 0, (THRESHOLD,))
        tuner.play_off([scanned, np.full_like(self._prices, np.inf)], 1.5)
        return tuner.setting


def _powers(setting: Array) -> Array:
    powers: Array = np.log(setting[_FAILURES:])
    powers[_CROWDING - _FAILURES :][:1] /= _CROWDING_UNIT
    return powers
