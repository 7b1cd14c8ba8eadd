"""A lower bound on the excess cost of every distributed scheduler, by information relaxation.

docs/bound.md gives the argument.
"""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dvoi_baselines.coverage import LQG_KEYS, Coverage
from dvoi_baselines.errors import NotApplicable
from dvoi_baselines.expected_cost import schedule_costs, unavoidable_staleness
from dvoi_baselines.optimum.hindsight import hindsight_costs
from dvoi_baselines.optimum.relaxed import RelaxedLoop
from dvoi_baselines.optimum.shortcuts import loop_with_shortcut
from dvoi_baselines.routes import Route, routes_of
from dvoi_gym.evaluation.moments import Moments
from dvoi_gym.lqg import SATURATED_COST
from dvoi_gym.scenario import Hop, Scenario, ScenarioSource, load_scenario
from dvoi_gym.simulator.seeding import checked_seed
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.blas import one_blas_thread
from dvoi_gym.support.messages import counted

LONGEST_HORIZON = 5000

_COVERAGE = Coverage(
    "name price delay loss capacity budget backoff shares burst transition channel_state "
    "ack_delay ack_loss",
    LQG_KEYS,
)
_SAMPLED_STEPS = 25_600
"""Paths × horizon. A longer path averages over more steps, so fewer give the same precision."""
_FEWEST_PATHS, _MOST_PATHS = 8, 1024
_SECONDS_BETWEEN_NEWS = 5.0


@dataclass(frozen=True)
class LowerBound:
    """No distributed scheduler has a mean excess cost below `value`, but for sampling error.

    Attributes:
        ci95: The half-width of Student's 95 % interval for `value`.
        relaxed: Which of "loss" and "contention" were relaxed away, and make the bound loose.
        shortcut: A loop whose relays could hear of it early through other loops' packets, if there
            is one. The bound then holds for schedulers that do not signal in this way.
    """

    value: float
    ci95: float
    relaxed: tuple[str, ...] = ()
    shortcut: str | None = None


def lower_bound(
    scenario: ScenarioSource, *, seed: int = 0, progress: Callable[[str], None] = lambda _: None
) -> LowerBound:
    """Bound the mean excess cost of every distributed scheduler from below.

    Args:
        seed: Fixes the sampled paths.
        progress: Called with each line of news, as `print` could be.

    Raises:
        NotApplicable: Where the method does not hold. The message says why.
    """
    loaded, rng = load_scenario(scenario), np.random.default_rng(checked_seed(seed))
    if obstacle := _obstacle(loaded):
        raise NotApplicable(f"the lower bound does not apply: {obstacle}")
    routes = routes_of(loaded)
    # Loops that relax to the same problem share their work, whichever hops they cross.
    relaxations = {route: _relaxed(route, loaded.horizon) for route in dict.fromkeys(routes)}
    kinds = [relaxations[route] for route in routes]
    copies = Counter(kinds)
    paths = min(max(_SAMPLED_STEPS // loaded.horizon, _FEWEST_PATHS), _MOST_PATHS)
    advance = _reporter(len(copies), progress)
    totals = np.zeros(paths)
    with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        for done, (kind, count) in enumerate(copies.items()):
            costs = _costs(*kind, paths, rng, partial(advance, done))
            if not costs.mean() < 1e-5 * SATURATED_COST:
                name = loaded.loops[kinds.index(kind)].name
                raise NotApplicable(
                    f"the lower bound does not apply: loop {name!r} diverges in the mean under "
                    "every scheduler, because its route loses too many packets or is too slow"
                )
            totals += count * costs
    moments = Moments.of(totals - totals[0])  # so that a constant has an interval of exactly zero
    passable = [route for route, (_, price) in relaxations.items() if price < math.inf]
    relaxed = {
        "loss": any(hop.mean_loss for route in passable for hop in route.hops),
        "contention": any(any(route.contended) for route in passable),
    }
    return LowerBound(
        value=max(float(totals[0] + moments.mean), 0.0),
        ci95=float(moments.ci95),
        relaxed=tuple(name for name, present in relaxed.items() if present),
        shortcut=loop_with_shortcut(loaded),
    )


def _obstacle(scenario: Scenario) -> str | None:
    if gap := _COVERAGE.gap(scenario):
        return gap
    if scenario.horizon > LONGEST_HORIZON:
        return (
            f"its time grows with the square of the horizon, so it stops at {LONGEST_HORIZON:,} "
            f"steps. Shorten the horizon of {scenario.horizon:,}."
        )
    for loop, route in zip(scenario.loops, routes_of(scenario), strict=True):
        if route.estimator is not None:
            return (
                f"loop {loop.name!r} estimates its inputs, so that its mismatch alone does not "
                'decide its cost. Set inputs = "known".'
            )
    on_media: dict[tuple[int, int], int] = {}
    for link in scenario.links:
        if (medium := scenario.medium_of[link.hop]) is None:
            continue
        if (first := on_media.setdefault((link.loop, medium), link.hop)) != link.hop:
            return (
                f"loop {scenario.loops[link.loop].name!r} crosses the hops "
                f"{scenario.hops[first].name!r} and {scenario.hops[link.hop].name!r} on one "
                "medium, where a relay hears of a packet before it arrives"
            )
    return None


def _relaxed(route: Route, horizon: int) -> tuple[Route, float]:
    """One lossless hop with the route's delay, and the least mean price of a delivery."""
    direct = Hop("direct", delay=min(route.delay, horizon))
    price = sum(map(_delivery_price, route.hops))
    return Route(route.design, (direct,), (None,), None), price


def _delivery_price(hop: Hop) -> float:
    if hop.mean_loss == 1:
        return math.inf
    # On a fading hop a sender may wait for a good state, and lose less than the mean.
    return hop.price if hop.fades else hop.price / (1 - hop.mean_loss)


def _costs(
    route: Route,
    price: float,
    paths: int,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> Floats:
    """A bound for one loop from each path. Where the best schedule is plain, it is exact."""
    if price == math.inf:
        return np.repeat(schedule_costs(route, lambda _: np.array([False])), paths)
    costs = np.full(paths, unavoidable_staleness(route))
    if price and route.useful_steps and costs[0] < SATURATED_COST:
        loop = RelaxedLoop(route.design.A, route.design.Z, route.gain_root / math.sqrt(price))
        costs += price * hindsight_costs(loop, paths, rng, advance)
    return costs


def _reporter(kinds: int, progress: Callable[[str], None]) -> Callable[[int, float], None]:
    """Announces the work, then now and again the share done: whole kinds, and part of the next."""
    progress(f"Computing the lower bound for {counted(kinds, 'distinct loop')}")
    last = time.monotonic()

    def advance(done: int, part: float) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_NEWS:
            progress(f"Lower bound: {(done + part) / kinds:.0%}")
            last = time.monotonic()

    return advance
