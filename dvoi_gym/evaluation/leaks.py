"""Find a request that depends on a column which its link may not read.

Some links are watched, and the columns that none of them may read are taken from another episode.
If a watched request changes, chance may still be the cause, so a sign test has to confirm it.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dvoi_gym.simulator.observation import ObservationLayout
from dvoi_gym.support.arrays import Flags, Integers

PATTERNS = 128
_SUSPECTS = 4
_ROUNDS = 16
_CONVINCING = 6.5
"""Standard deviations. By Hoeffding's bound chance gets this far once in 7e8 tests."""

Replay = Callable[[Integers, int], Flags]
"""From each cell's episode [row, column] and a seed, to requests [step, row, link]."""


class Suspect(NamedTuple):
    """Two rows of a replay that should give the link the same requests, and weights by step."""

    original: Integers
    altered: Integers
    link: int
    weights: Integers


def find_leak(
    replay: Replay, original: Integers, altered: Integers, changed: Flags, by_chance: Flags
) -> tuple[int, int] | None:
    """A link and a column. Flags [step, row, link] tell what `altered` and another seed changed."""
    if not changed.any():
        return None
    test, odd = _SignTest(replay, len(original) // 2), changed.sum(0) / (1 + by_chance.sum(0))
    most_changed = np.unravel_index(np.argsort(-odd, axis=None)[:_SUSPECTS], odd.shape)
    suspects = [
        Suspect(original[row], altered[row], int(link), changed[:, row, link].astype(np.int64))
        for row, link in zip(*most_changed, strict=True)
    ]
    # Weighted by a first look at them, effects in opposite directions add up.
    weights = test.effects(suspects, test.pairs // _SUSPECTS).sum(axis=1)
    best = np.square(weights).sum(axis=1).argmax()
    suspect = suspects[best]._replace(weights=weights[best])
    return (suspect.link, test.column_to_blame(suspect)) if test.confirms(suspect) else None


class _SignTest:
    """A coin orders each pair of rows within one batch. So for an honest policy an effect and its
    opposite are equally likely, however it draws its random numbers."""

    def __init__(self, replay: Replay, pairs: int) -> None:
        self._replay, self.pairs, self._chance = replay, pairs, np.random.default_rng(0)

    def effects(self, suspects: list[Suspect], pairs: int) -> Integers:
        """The altered row's request minus the original's, weighted, as [suspect, pair, step]."""
        altered = self._chance.integers(2, size=(len(suspects), pairs, 1)) ^ np.arange(2)
        rows = [
            np.stack([s.original, s.altered])[a] for s, a in zip(suspects, altered, strict=True)
        ]
        sources = np.reshape(rows, (altered.size, -1))
        requests = self._replay(sources, int(self._chance.integers(2**32)))
        links = np.repeat([each.link for each in suspects], 2 * pairs)
        own = requests[:, np.arange(altered.size), links].T.reshape(*altered.shape, -1)
        weights = np.array([[each.weights] for each in suspects])
        return np.asarray((own * (2 * altered[..., None] - 1)).sum(axis=2) * weights)

    def confirms(self, suspect: Suspect) -> bool:
        """Gathers evidence only for as long as it is on course to convince."""
        total = unequal = 0
        for done in range(1, _ROUNDS + 1):
            signs = np.sign(self.effects([suspect], self.pairs).sum(axis=2))
            total, unequal = total + int(signs.sum()), unequal + int(np.abs(signs).sum())
            deviations = total / float(np.sqrt(max(unequal, 1)))
            if not _CONVINCING * (done / _ROUNDS) ** 0.5 <= deviations <= _CONVINCING:
                break
        return deviations > _CONVINCING

    def column_to_blame(self, suspect: Suspect) -> int:
        """Halve the way from the original to the altered row, keeping the half of larger effect."""
        while len(columns := np.flatnonzero(suspect.original != suspect.altered)) > 1:
            halfway, first = suspect.original.copy(), columns[: len(columns) // 2]
            halfway[first] = suspect.altered[first]
            halves = [suspect._replace(altered=halfway), suspect._replace(original=halfway)]
            suspect = halves[self.effects(halves, self.pairs // 2).sum(axis=(1, 2)).argmax()]
        return int(columns[0])


@lru_cache(maxsize=8)
def swaps_of(layout: ObservationLayout) -> tuple[Flags, Flags]:
    """Flags [pattern, link] of the links watched, and [pattern, column] of what none of them reads.

    A decider is a scheduled hop or a radio. Every other pattern watches one, each hop as often, and
    the rest a random half of them. With halves, a few patterns cover thousands.
    """
    chance, deciders, shares = np.random.default_rng(0), [], []
    for links in filter(None, layout.scenario.hop_links):
        on_hop = [[link] for link in links] if layout.radio[links[0]] else [list(links)]
        deciders += on_hop
        shares += [1 / len(on_hop)] * len(on_hop)
    chosen = 2 * chance.random((len(deciders), PATTERNS)).argsort(axis=0) < len(deciders)
    alone = chance.choice(len(deciders), PATTERNS // 2, p=np.divide(shares, sum(shares)))
    chosen[:, ::2] = np.arange(len(deciders))[:, None] == alone
    watched = np.empty((len(layout.scenario.links), PATTERNS), np.bool_)
    read = np.zeros((layout.size, PATTERNS), np.bool_)
    for own, patterns in zip(deciders, chosen, strict=True):
        watched[own] = patterns
        read[layout.readable_columns(own[0])] |= patterns
    return watched.T.copy(), ~read.T.copy()
