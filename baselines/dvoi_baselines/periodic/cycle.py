"""Lay the loops' packets out in one cycle, so that they fit each hop's slots."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dvoi_baselines.periodic.plans import SILENCE, Plan
from dvoi_baselines.routes import Route
from dvoi_gym.support.arrays import Flags, Floats, Integers

_LONG_CYCLE = 5040  # a multiple of most small periods
_FULL = 1e9


class Cycle(NamedTuple):
    """Per loop, the repeating pattern of steps at which its sensor sends.

    It is `clear` if no request can ever find its hop full.
    """

    patterns: list[Flags]
    clear: bool


def lay_out(routes: Sequence[Route], plans: Sequence[Plan], horizon: int) -> Cycle:
    """Frequent senders choose first. A packet whose step is taken moves to the nearest free one."""
    patterns = [plan.pattern(horizon) for plan in plans]
    rivals = [i for i, route in enumerate(routes) if any(route.contended) and plans[i] != SILENCE]
    if not rivals:
        return Cycle(patterns, True)
    periods = {plans[loop].period for loop in rivals}
    bookings = _Bookings(min(math.lcm(*periods), horizon, max(_LONG_CYCLE, 20 * max(periods))))
    for loop in sorted(rivals, key=lambda loop: plans[loop].period):
        patterns[loop] = _place(plans[loop], bookings.crowding(routes[loop]))
        bookings.book(routes[loop], patterns[loop])
    return Cycle(patterns, bookings.clear)


class _Bookings:
    """The packets due on each contended hop at each step of the cycle."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.clear = True
        self._packets: dict[str, Integers] = defaultdict(lambda: np.zeros(length, np.int64))
        self._from_sensors: dict[str, Integers] = defaultdict(lambda: np.zeros(length, np.int64))

    def crowding(self, route: Route) -> Floats:
        """For each step, by how many packets sending then would overfill the route."""
        crowding = np.zeros(self.length)
        for hop, shift, contended in zip(route.hops, route.shifts, route.contended, strict=True):
            if contended:
                excess = self._packets[hop.name] + 1 - (hop.capacity or 0)
                crowding += np.roll(np.maximum(excess, 0), -shift)
        if route.contended[0]:  # a relay can wait, but a sensor must have a slot
            crowding[self._from_sensors[route.hops[0].name] == route.hops[0].capacity] = _FULL
        return crowding

    def book(self, route: Route, pattern: Flags) -> None:
        self._from_sensors[route.hops[0].name] += pattern
        punctual = True
        for position, hop in enumerate(route.hops):
            punctual &= position == 0 or hop.mean_loss == 0  # retries come at any step
            if route.contended[position]:
                self._packets[hop.name] += np.roll(pattern, route.shifts[position])
                self.clear &= punctual and int(self._packets[hop.name].max()) <= (hop.capacity or 0)


def _place(plan: Plan, crowding: Floats) -> Flags:
    length = len(crowding)
    period, steps = min(plan.period, length), np.arange(length)
    by_offset = np.bincount(steps % period, crowding) / np.bincount(steps % period)
    offset = np.lexsort((np.abs(steps[:period] - plan.offset), by_offset))[0]

    due = steps[offset::period]
    pattern = np.zeros(length, np.bool_)
    pattern[due] = crowding[due] == 0
    nearest_first = (steps + 1) // 2 * np.where(steps % 2, -1, 1)
    for step in due[crowding[due] > 0]:
        for reach in (period, length):
            options = (step + nearest_first[:reach]) % length
            crowds = np.where(pattern[options], _FULL, crowding[options])
            if crowds.min() < _FULL:
                pattern[options[crowds.argmin()]] = True
                break
    return pattern
