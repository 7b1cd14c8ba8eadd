"""From loops as written to what is simulated: copies, routes and links."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from dvoi_gym.errors import ScenarioError
from dvoi_gym.scenario import limits
from dvoi_gym.scenario.hop import Hop
from dvoi_gym.scenario.loop import Loop
from dvoi_gym.scenario.messages import located, suggestion


class Link(NamedTuple):
    """One loop on one hop: one scheduler, and one bit of the action."""

    name: str
    """The names of its loop and its hop, as "loop/hop"."""
    loop: int
    """Its index in `Scenario.loops`."""
    hop: int
    """Its index in `Scenario.hops`."""
    position: int
    """Its index in the loop's route; 0 is the sensor's link."""
    delay_to_controller: int
    """The summed delay of this hop and all later ones on the route."""


def check_network(horizon: int, hops: Sequence[Hop], tables: Sequence[Loop]) -> None:
    """Check all that ties loops to hops, without building anything large."""
    _check_unique("hop", (hop.name for hop in hops))
    links = sum(table.count * len(table.route or hops) for table in tables)
    if links > limits.LINKS:
        raise ScenarioError(
            f"there are {links:,} links, over the limit of {limits.LINKS:,}; "
            "lower count, or use fewer loops or shorter routes"
        )
    _check_unique("loop", (name for table in tables for name in _copy_names(table)))
    delays = {hop.name: hop.delay for hop in hops}
    for table in tables:
        with located(f"loop {table.name!r}"):
            _check_route(table, delays)
    if any("/" in name for name in delays):  # "a" on "b/c" would clash with "a/b" on "c"
        names = (
            f"{name}/{hop}"
            for table in tables
            for name in _copy_names(table)
            for hop in table.route or delays
        )
        _check_unique("link", names)
    if (needed := memory_needed(horizon, hops, tables)) > limits.MEMORY_BYTES:
        raise ScenarioError(
            f"simulating this needs about {needed / 2**30:,.1f} GiB of memory, over the limit of "
            f"{limits.MEMORY_BYTES // 2**30} GiB; shorten the horizon or the delays, "
            "or use fewer or smaller loops"
        )


def simulated_loops(hops: Sequence[Hop], tables: Sequence[Loop]) -> tuple[Loop, ...]:
    every_hop = tuple(hop.name for hop in hops)
    loops: list[Loop] = []
    for table in tables:
        A, B = table._sampled
        route = table.route or every_hop
        loops += (
            table._unchecked(name=name, A=A, B=B, dt=None, route=route, count=1)
            for name in _copy_names(table)
        )
    return tuple(loops)


def links_of(hops: Sequence[Hop], loops: Sequence[Loop]) -> tuple[Link, ...]:
    index_of = {hop.name: index for index, hop in enumerate(hops)}
    links = []
    for index, loop in enumerate(loops):
        route = [index_of[name] for name in loop.route or index_of]
        remaining = sum(hops[hop].delay for hop in route)
        for position, hop in enumerate(route):
            links.append(Link(f"{loop.name}/{hops[hop].name}", index, hop, position, remaining))
            remaining -= hops[hop].delay
    return tuple(links)


def memory_needed(horizon: int, hops: Sequence[Hop], tables: Sequence[Loop]) -> int:
    """About the bytes that the gains and one environment take."""
    delays = {hop.name: hop.delay for hop in hops}
    floats = 0
    for table in tables:
        (n, m), p = table.B.shape, len(table.C)
        route = table.route or delays
        delay = sum(delays[name] for name in route)
        per_step = 4 * n * n + 3 * n * m + (2 + len(route)) * n * p
        if table.inputs == "estimated":
            per_step += n * max(delay - 1, 0) * (m + p)
        floats += horizon * per_step + table.count * (n + 1) * (delay + 3)
    return 8 * floats


def _copy_names(table: Loop) -> list[str]:
    if table.count == 1:
        return [table.name]
    return [f"{table.name}-{number}" for number in range(1, table.count + 1)]


def _check_unique(kind: str, names: Iterable[str]) -> None:
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        note = " (count adds -1, -2, … to a name)" if kind == "loop" and "-" in name else ""
        raise ScenarioError(f"duplicate name: {uses} {kind}s are called {name!r}{note}; rename one")


def _check_route(table: Loop, delays: Mapping[str, int]) -> None:
    route = table.route or tuple(delays)
    for name in route:
        if name not in delays:
            raise ScenarioError(f"route: unknown hop {name!r}; {suggestion(name, delays)}")
    for name in route[:-1]:
        if delays[name] == 0:
            raise ScenarioError(
                f"route: the hop {name!r} has delay 0, which only the last hop of a route may "
                "have; raise its delay or move it to the end"
            )
    delay = sum(delays[name] for name in route)
    longest = limits.ESTIMATOR_WINDOW // max(table.B.shape[1], len(table.C)) + 1
    if table.inputs == "estimated" and delay > longest:
        raise ScenarioError(
            f"inputs: estimating them over a total delay of {delay:,} is beyond this loop's "
            f'limit of {longest}; shorten the delays or set inputs = "known"'
        )
