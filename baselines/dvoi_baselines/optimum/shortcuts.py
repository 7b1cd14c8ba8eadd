"""Ways for word of a loop to overtake its own packets."""

from dvoi_gym.scenario import Scenario


def loop_with_shortcut(scenario: Scenario) -> str | None:
    """A loop with a relay that other loops' routes reach sooner from its sensor's hop.

    One scheduler decides all the links of a hop, so it could time other loops' packets as a signal.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    links, hops = scenario.links, scenario.hops
    onward = {(links[i - 1].hop, link.hop) for i, link in enumerate(links) if link.position}
    if not onward:
        return None
    delays = [float(hops[start].delay) for start, _ in onward]
    graph = csr_array((delays, tuple(zip(*onward, strict=True))), shape=(len(hops),) * 2)
    source = None
    for link in links:
        if link.position == 0:
            sensor = link
            continue
        if source != sensor.hop:
            source, soonest = sensor.hop, dijkstra(graph, indices=sensor.hop)
        if soonest[link.hop] < sensor.delay_to_controller - link.delay_to_controller:
            return scenario.loops[link.loop].name
    return None
