"""Find prices at which each hop's use is its budget, or is below it at price zero.

Hops take turns. Each looks for its own price while the others' stand still, by the secant rule
on logarithms inside a bracket, which also copes with a use that moves in jumps.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from dvoi_gym.scenario.limits import PRICE

TOLERANCE = 0.005
"""A use within this share of its budget meets it."""

_ROUNDS = 8
_NARROWEST = 1.005
"""Two prices this close in ratio, with the budget between their uses, mark a jump."""
_CHEAPEST = 1e-9
"""As a share of a hop's first guess."""


class Target(NamedTuple):
    budget: float
    guess: float
    """A positive price of the right order."""


class _Point(NamedTuple):
    price: float
    use: float


class PriceSearch:
    """`use(prices)` gives the requests per hop. It should remember its answers.

    Attributes:
        prices: The prices so far, one per hop.
        jumps: For each hop whose use skips its budget, the use just below its price.
    """

    def __init__(
        self,
        use: Callable[[tuple[float, ...]], Sequence[float]],
        prices: Sequence[float],
        targets: Mapping[int, Target],
    ) -> None:
        self._use, self._targets = use, targets
        self.prices = [0.0 if hop in targets else price for hop, price in enumerate(prices)]
        self.jumps: dict[int, float] = {}
        self._left_at: dict[int, float] = {}

    def run(self) -> None:
        """Stop once all hops are settled, or one is over its budget at the highest price."""
        for turn in range(2 * _ROUNDS):
            # If hops keep undoing each other, keeping the budgets comes before using them up.
            is_done = self._is_settled if turn < _ROUNDS else self.is_kept
            if all(map(is_done, self._targets)):
                return
            slack = self._drop_creeping_prices() if turn == _ROUNDS // 2 else []
            for hop in self._targets:
                if hop not in slack and not is_done(hop):
                    self.prices[hop], self._left_at[hop] = self._solve(hop)
                    if not self.is_kept(hop):
                        return

    def is_kept(self, hop: int) -> bool:
        return self._present(hop).use <= (1 + TOLERANCE) * self._targets[hop].budget

    def is_used_up(self, hop: int) -> bool:
        return self._present(hop).use >= (1 - TOLERANCE) * self._targets[hop].budget

    def _drop_creeping_prices(self) -> list[int]:
        """A policy that heeds only the summed price shifts it to the tightest hop in tiny steps."""
        slack = [hop for hop in self._targets if self.is_kept(hop) and not self._is_settled(hop)]
        for hop in slack:
            self.prices[hop] = 0.0
        return slack

    def _is_settled(self, hop: int) -> bool:
        price, use = self._present(hop)
        at_its_jump = hop in self.jumps and use >= (1 - 4 * TOLERANCE) * self._left_at[hop]
        return self.is_kept(hop) and (price == 0 or self.is_used_up(hop) or at_its_jump)

    def _present(self, hop: int) -> _Point:
        return self._at(hop, self.prices[hop])

    def _at(self, hop: int, price: float) -> _Point:
        prices = (*self.prices[:hop], price, *self.prices[hop + 1 :])
        return _Point(price, self._use(prices)[hop])

    def _solve(self, hop: int) -> _Point:
        budget, guess = self._targets[hop]
        self.jumps.pop(hop, None)
        if self.is_kept(hop) and (free := self._at(hop, 0.0)).use <= (1 + TOLERANCE) * budget:
            return free

        cheap: _Point | None = None
        dear: _Point | None = None
        point = self._at(hop, self.prices[hop] or guess)
        factor, turn = 1.25 if self.prices[hop] else 2.0, 0
        while not (budget and abs(point.use - budget) <= TOLERANCE / 2 * budget):
            cheap, dear = (point, dear) if point.use > budget else (cheap, point)
            if cheap and dear:
                if dear.price <= _NARROWEST * cheap.price:
                    if cheap.use <= (1 + TOLERANCE) * budget:
                        return cheap
                    self.jumps[hop] = cheap.use
                    return dear
                price = _between(cheap, dear, budget, halve=turn % 2 == 1)
                turn += 1
            elif cheap:
                if cheap.price >= PRICE:
                    return cheap
                price, factor = min(point.price * factor, PRICE), factor**2
            else:
                if point.price <= 2 * _CHEAPEST * guess:
                    self.jumps[hop] = self._at(hop, 0.0).use
                    return point
                price, factor = max(point.price / factor, _CHEAPEST * guess), factor**2
            # Six digits, so that a printed price is the one that was simulated.
            point = self._at(hop, float(f"{price:.6g}"))
        return point


def _between(cheap: _Point, dear: _Point, budget: float, halve: bool) -> float:
    share = 0.5
    if dear.use > 0:
        share = math.log(cheap.use / budget) / math.log(cheap.use / dear.use)
    # Every other step stays near the middle, so the bracket shrinks whatever the curve's shape.
    margin = 0.3 if halve else 0.03
    return cheap.price * math.pow(dear.price / cheap.price, min(max(share, margin), 1 - margin))
