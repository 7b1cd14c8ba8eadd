"""Ways for word of a loop to overtake its own packets."""

import math
from collections.abc import Sequence
from itertools import pairwise

from dvoi_baselines.routes import Route
from dvoi_gym.scenario import Scenario


def loop_with_shortcut(scenario: Scenario, routes: Sequence[Route]) -> str | None:
    """A loop with a relay that other loops' routes reach sooner from its sensor's hop.

    One scheduler decides all the links of a hop, and the radios on a medium hear each other. So
    other loops' packets could be timed as a signal. `routes` hold the delays that are assumed.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    links, hops = scenario.links, scenario.hops
    places = [
        hop if medium is None else scenario.media[medium].hop
        for hop, medium in enumerate(scenario.medium_of)
    ]
    onward: dict[tuple[int, int], float] = {}
    for before, link in pairwise(links):
        if link.position:
            leg = places[before.hop], places[link.hop]
            onward[leg] = min(float(hops[before.hop].delay), onward.get(leg, math.inf))
    if not onward:
        return None
    graph = csr_array(([*onward.values()], tuple(zip(*onward, strict=True))), (len(hops),) * 2)
    source = None
    for link in links:
        if link.position == 0:
            sensor = link
            continue
        if source != sensor.hop:
            source, soonest = sensor.hop, dijkstra(graph, indices=places[sensor.hop])
        if soonest[places[link.hop]] < routes[link.loop].shifts[link.position]:
            return scenario.loops[link.loop].name
    return None
