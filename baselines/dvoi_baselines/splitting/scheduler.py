"""The `splitting` baseline: its rings, and the tuning of its rule."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from dvoi_baselines.channels import Channels
from dvoi_baselines.errors import NotApplicable
from dvoi_baselines.keeping import kept
from dvoi_baselines.periodic.scheduler import Periodic
from dvoi_baselines.routes import Pool, numbered, routes_of
from dvoi_baselines.splitting.protocol import Ring
from dvoi_baselines.splitting.rule import Setting, SplittingRule
from dvoi_baselines.tuned.tuning import Tuner
from dvoi_gym.scenario import Scenario, ScenarioSource, load_scenario
from dvoi_gym.simulator.observation import ObservationLayout
from dvoi_gym.support.arrays import Floats

_EVEN_SIZES = 6
"""How many are tried at first, from 2 to the number of radios. Odd ones split badly."""
_NEARLY_ONE = 0.99
"""Thresholds grow about as √(size − 1). At size 1 nothing collides, and only the price counts."""


class Splitting(SplittingRule):
    """Radios take turns in a sliding window, and settle a collision by halving it.

    Attributes:
        rings: Per medium, the link at each place of its ring.
        sizes: Per medium, the places in a fresh window.
        thresholds: One per link, in units of cost.
        timetabled: For each link, whether it keeps to `periodic`'s timetable, which was no worse.
    """

    def __init__(self, scenario: ScenarioSource) -> None:
        loaded = load_scenario(scenario)
        _check_applicable(loaded)
        periodic = Periodic(loaded)
        choices = _ring_choices(periodic)
        setting = kept("splitting", loaded, Setting, partial(_tuned, periodic, choices))
        self.rings = tuple(
            choices[int(setting.ring[medium.links[0]])][index] if medium.links else ()
            for index, medium in enumerate(loaded.media)
        )
        super().__init__(loaded, self.rings, setting._replace(ring=0 * setting.ring), periodic)
        self.sizes: tuple[int, ...] = tuple(
            min(int(size), len(ring)) for size, ring in zip(self.size, self.rings, strict=True)
        )
        self.thresholds: tuple[float, ...] = tuple(setting.threshold.tolist())
        self.timetabled: tuple[bool, ...] = tuple((setting.timetabled > 0).tolist())


def _check_applicable(scenario: Scenario) -> None:
    shared = [scenario.hops[medium.hop] for medium in scenario.media if len(medium.links) > 1]
    if not shared:
        raise NotApplicable(
            "splitting settles collisions, and no two links share a random-access hop here"
        )
    for hop in shared:
        if hop.backoff != 1:
            raise NotApplicable(
                f"splitting needs backoff = 1, and hop {hop.name!r} has {hop.backoff}. With "
                "carrier sensing, use threshold."
            )


def _ring_choices(periodic: Periodic) -> list[list[Ring]]:
    """For each medium, every radio once. Then, where that differs, `periodic`'s turns in order."""
    scenario = periodic.scenario
    plain: list[Ring] = [medium.links for medium in scenario.media]
    weighted: list[Ring] = []
    for ring in plain:
        turns = [(step, link) for link in ring for step in np.flatnonzero(periodic.turns[link])]
        in_order = tuple(link for _, link in sorted(turns))
        has_relays = any(scenario.links[link].position for link in ring)
        alike = sorted(in_order) == list(ring) and not has_relays
        weighted.append(in_order if in_order and not alike else ring)
    return [plain] if weighted == plain else [plain, weighted]


def _tuned(periodic: Periodic, choices: Sequence[Sequence[Ring]]) -> Setting:
    scenario, layout, channels = periodic.scenario, periodic.layout, Channels(periodic.layout)
    radios, crowded, fading = channels.rivals, channels.crowded, channels.fading
    zero, rings = np.zeros(len(radios)), [ring for choice in choices for ring in choice]
    start = Setting(
        _first_thresholds(layout),
        patience=np.where(crowded, 0.5, 0),
        alpha=np.where(fading, 1.0, 0),
        size=zero + 1,
        ring=zero,
        timetabled=zero,
    )
    tuner = Tuner(scenario, lambda each: SplittingRule(scenario, rings, each, periodic), start)

    # A wider window needs higher thresholds, so each size is judged at its own.
    even = 2 * np.rint(np.geomspace(1, radios / 2, _EVEN_SIZES))
    sizes = np.unique(np.clip([start.size, *even], 1, radios), axis=0)
    candidates = []
    for ring in range(len(choices)):
        tuner.setting = start._replace(ring=zero + ring, size=sizes[len(sizes) // 2])
        tuner.coarse()
        found = tuner.setting
        for size in sizes:
            growth = np.sqrt((size - _NEARLY_ONE) / (found.size - _NEARLY_ONE))
            least = np.minimum(found.threshold, layout.prices)
            threshold = np.maximum(found.threshold * growth, least)
            tuner.setting = found._replace(size=size, threshold=threshold)
            tuner.scan(
                crowded, knobs=tuner.group_knobs, ratio=1.4, reach=2, effort=0.3, reading="parabola"
            )
            candidates.append(tuner.setting)
    tuner.play_off(candidates, effort=1)

    coarse, media = tuner.setting, [scenario.medium_of[link.hop] for link in scenario.links]
    by_medium = numbered(list(zip(tuner.group_knobs, media, strict=True)))
    scan = partial(tuner.scan, knobs=by_medium, reach=2, effort=1, reading="mean")
    scan(fading, field="alpha", ratio=2)
    scan(crowded, field="patience", ratio=1.5)
    tuner.fine()
    scan(crowded, field="size", ratio=1.2, whole=True)
    tuner.play_off([coarse], effort=1.5)
    tuner.play_off([tuner.setting._replace(timetabled=zero + 1)], effort=3)
    return tuner.setting


def _first_thresholds(layout: ObservationLayout) -> Floats:
    """As if the loops were random walks, which paid a rent for each slot on top of the prices.

    A walk whose gain grows by s a step is best sent above θ = √(6 · price · s), and then sends
    s / θ packets a step. The rent is the price at which these fill the slots.
    """
    scenario, routes = layout.scenario, routes_of(layout.scenario)
    root_rents: dict[Pool | None, float] = defaultdict(float)
    for link, scale in zip(scenario.links, layout.gain_scale, strict=True):
        if pool := routes[link.loop].pools[link.position]:
            root_rents[pool] += np.sqrt(scale / 6) / pool.slots
    thresholds = []
    for link, scale in zip(scenario.links, layout.gain_scale, strict=True):
        route = routes[link.loop]
        ahead = list(zip(route.hops, route.pools, strict=True))[link.position :]
        price = sum(hop.price + root_rents[pool] ** 2 for hop, pool in ahead)
        share = 1 if link.position == 0 else 0 if route.predictable else 1 / 3
        thresholds.append(share * min(price, np.sqrt(6 * price * scale)))
    return np.array(thresholds)
