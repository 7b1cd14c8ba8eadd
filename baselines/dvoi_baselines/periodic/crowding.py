"""Plan for several packets in a step of a medium, where carrier sensing lets some through."""

import math
from dataclasses import replace

from dvoi_baselines.routes import Pool, Route, routes_of
from dvoi_gym.scenario import Scenario
from dvoi_gym.scenario.network import Medium

_SHARES = (0.25, 0.5, 0.75, 1.0)
"""Of the packets that a medium can admit in a step."""
_RELAYS_PER_MINI_SLOT = 2
"""More relays than this could jam the medium for good, if each retried at once."""


def bookings(scenario: Scenario) -> list[tuple[Route, ...]]:
    """The loops' routes: with one packet a step on each medium, then for a few fuller bookings."""
    routes, variants = routes_of(scenario), []
    for share in _SHARES:
        crowded = [_crowded_pool(scenario, medium, share) for medium in scenario.media]
        pools: dict[Pool | None, Pool] = {Pool(pool.name, 1, True): pool for pool in crowded}
        changed = {
            route: replace(route, pools=tuple(pools.get(pool, pool) for pool in route.pools))
            for route in set(routes)
        }
        variants.append(tuple(changed[route] for route in routes))
    return list(dict.fromkeys([routes, *variants]))


def _crowded_pool(scenario: Scenario, medium: Medium, share: float) -> Pool:
    """A few relays need no turns: they forward on arrival, as on a scheduled hop."""
    hop = scenario.hops[medium.hop]
    backoff = hop.backoff or 1
    relays = sum(scenario.links[link].position > 0 for link in medium.links)
    takes_turns = backoff == 1 or not 0 < relays <= _RELAYS_PER_MINI_SLOT * backoff
    return Pool(hop.name, math.ceil(share * min(hop.capacity or 1, backoff)), takes_turns)
