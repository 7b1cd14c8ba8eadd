"""What a learned scheduler's network reads about each link.

No feature depends on a plant's units or size, so one network serves all links. The local ones do
not change with the sign of a mismatch, which `training.rewards` relies on.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from dvoi_agents.scheduling.channel_features import ChannelFeatures
from dvoi_gym.lqg import design
from dvoi_gym.scenario import Scenario
from dvoi_gym.scenario.files.matrix_files import MATRIX_KEYS
from dvoi_gym.simulator.observation import ObservationLayout
from dvoi_gym.support.arrays import Array, Floats, Integers

LOCAL = 10
"""How many features come from the link's own hop, beside those of its channel."""

ALL = LOCAL + 7
"""How many there are with those from the rest of its route."""

_LOOK_AHEAD = (0, 2, 8)
_LARGEST = 12.0
"""Beyond e¹² times its scale a gain is just huge, and the scheduler's choice is plain."""

Form = tuple[Floats, Sequence[slice]]
"""A matrix G and some mismatches' columns. Its value is |G · their sum|²."""


class Features:
    """Turns observations [episode, column] into float32 features [feature, link, episode].

    Attributes:
        extra: How many features come before the `LOCAL` ones: the channel's, then with
            `centralised_rule` that rule's gain.
    """

    def __init__(self, layout: ObservationLayout, centralised_rule: bool = False) -> None:
        self.layout, scenario = layout, layout.scenario
        self._channel = ChannelFeatures(layout)
        self.extra = self._channel.count + centralised_rule
        self.kinds = link_kinds(scenario)
        links, designs = scenario.links, design(scenario)
        self._last_useful_step = np.array(
            [[scenario.horizon - link.delay_to_controller - 1] for link in links], np.float32
        )

        # Per kind and look-ahead h, the first step's gain of a mismatch left to grow for h steps.
        roots = []
        for first in np.unique(self.kinds, return_index=True)[1]:
            link, loop = links[first], designs[links[first].loop]
            root, units = loop.gain_root(link.delay_to_controller)[0], layout.mismatch_scale
            grown = [root @ np.linalg.matrix_power(loop.A, steps) for steps in _LOOK_AHEAD]
            roots.append([_normalised(G, loop.Z[-1]) * units[link.loop] for G in grown])
        self._roots = [roots[kind] for kind in self.kinds]
        self._look_ahead = _Forms(
            [
                (self._roots[link][ahead], [layout.mismatch[link]])
                for ahead in range(len(_LOOK_AHEAD))
                for link in range(len(links))
            ],
            layout.size,
        )

        self._hops = np.array([link.hop for link in links])
        sharing = np.bincount(self._hops)[self._hops]
        contended = np.array(scenario.contended)[self._hops] & ~self._channel.radios.among_links
        self._mean_if_contended = sparse.csr_array(
            (contended / sharing, (self._hops, np.arange(len(links)))),
            dtype=np.float32,
        )

    def __call__(self, observations: Array, count: int, gains: Floats | None = None) -> Array:
        """The first `count`: `extra` and `LOCAL` or `ALL`. `gains` are those of `Bidding`."""
        layout, links = self.layout, len(self.kinds)
        columns = np.ascontiguousarray(observations.T, dtype=np.float32)
        values = np.copysign(np.expm1(np.minimum(np.abs(columns), 2 * _LARGEST)), columns)
        gain = np.minimum(columns[layout.gain], _LARGEST)
        step = np.rint(columns[layout.time] * layout.scenario.horizon)
        useful_steps = np.maximum(self._last_useful_step - step, 0)
        ahead = self._look_ahead(values).reshape(len(_LOOK_AHEAD), links, len(observations))
        load = (self._mean_if_contended @ gain)[self._hops]

        features = np.empty((count, links, len(observations)), np.float32)
        self._channel.write(columns, features[: self._channel.count])
        if self.extra > self._channel.count and gains is not None:
            ratios = np.log1p(gains / layout.gain_scale).T
            features[self.extra - 1] = np.minimum(ratios, _LARGEST) / 2 - 0.5
        out = features[self.extra :]
        out[0] = gain / 2 - 0.5
        out[1] = 2 * np.exp(-2 * gain) - 1
        out[2] = columns[layout.age] / 2
        out[3] = columns[layout.lag] - 1
        out[4:6] = ahead[1:] - ahead[0]
        out[6] = 2 / (1 + useful_steps)
        out[7] = 1 / (1 + useful_steps / 16)
        out[8] = 1 / (1 + step)
        out[9] = load
        if len(out) > LOCAL:
            forms, lags_after, links_after = self._route
            out[10:15] = forms(values).reshape(5, links, len(observations)) / 2 - 0.5
            out[15] = np.log1p(lags_after @ np.sign(columns))
            out[16] = links_after @ load
        return features

    @cached_property
    def _route(self) -> tuple["_Forms", sparse.csr_array, sparse.csr_array]:
        """The gains of the mismatches around each link, and what lies after it on its route."""
        layout = self.layout
        forms: list[list[Form]] = [[] for _ in range(5)]
        lags_after, links_after = [], []
        for link, route in enumerate(routes(layout.scenario)):
            earlier, later = range(route.start, link), range(link + 1, route.stop)
            before = [each for other in earlier for each in _mismatches(layout, other)]
            own, *after = [each for other in (link, *later) for each in _mismatches(layout, other)]
            sums = (before, [*before, own], after, [own, *after], [*before, own, *after])
            for group, summed in zip(forms, sums, strict=True):
                group.append((self._roots[link][0], summed))
            packets = [packet for other in (link, *later) for packet in layout.in_flight[other]]
            lags_after.append([p.lag for p in packets] + [layout.lag.start + i for i in later])
            links_after.append(later)
        return (
            _Forms([form for group in forms for form in group], layout.size),
            summing(lags_after, layout.size),
            summing(links_after, len(self.kinds)),
        )


def link_kinds(scenario: Scenario) -> Integers:
    """A number for each link. Equal loops on equal routes share theirs."""
    numbers: dict[object, int] = {}
    loops = [
        (loop.route, *(getattr(loop, key).tobytes() for key in MATRIX_KEYS))
        for loop in scenario.loops
    ]
    keys = ((loops[link.loop], link.position) for link in scenario.links)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def routes(scenario: Scenario) -> list[range]:
    """For each link, all links of its loop."""
    return [
        range(first := index - link.position, first + len(scenario.loops[link.loop].route or ()))
        for index, link in enumerate(scenario.links)
    ]


def summing(groups: Sequence[Sequence[int]], size: int) -> sparse.csr_array:
    """The matrix whose row i sums the entries `groups[i]` of a vector of this size."""
    members = np.array([member for group in groups for member in group], dtype=np.int64)
    starts = np.cumsum([0, *map(len, groups)])
    ones = np.ones(len(members), np.float32)
    return sparse.csr_array((ones, members, starts), shape=(len(groups), size))


class _Forms:
    """log(1 + value) of many forms. Sparse, so that each reads only its own columns."""

    def __init__(self, forms: Sequence[Form], size: int) -> None:
        columns, weights, lengths, groups = [np.zeros(0, np.int64)], [np.zeros(0)], [0], []
        for G, mismatches in forms:
            groups.append(range(len(lengths) - 1, len(lengths) - 1 + len(G)))
            for row in G:
                columns += [np.arange(each.start, each.stop) for each in mismatches]
                weights += [row] * len(mismatches)
                lengths.append(len(row) * len(mismatches))
        self._project = sparse.csr_array(
            (np.concatenate(weights), np.concatenate(columns), np.cumsum(lengths)),
            shape=(len(lengths) - 1, size),
            dtype=np.float32,
        )
        self._sum = summing(groups, len(lengths) - 1)

    def __call__(self, values: Array) -> Array:
        squares = np.square(np.clip(self._project @ values, -1e12, 1e12))
        logs: Array = np.minimum(np.log1p(self._sum @ squares), _LARGEST)
        return logs


def _mismatches(layout: ObservationLayout, link: int) -> list[slice]:
    return [layout.mismatch[link], *(packet.mismatch for packet in layout.in_flight[link])]


def _normalised(G: Floats, innovation_covariance: Floats) -> Floats:
    """G, scaled so that one innovation ζ gives E|G ζ|² = 1. Zero if it gives nothing."""
    expected = np.sum((G @ innovation_covariance) * G)
    return G / np.sqrt(expected) if 1e-200 < expected < np.inf else np.zeros_like(G)
