"""Spot-check a policy's claim to be distributed.

Replay clips as they were, and again with other episodes' values in the columns that some links
may not read. If such a link's request changes, chance may still be the cause, so a sign test
has to confirm it.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dvoi_gym.evaluation.replay import Clips, Replay
from dvoi_gym.simulator.observation import ObservationLayout
from dvoi_gym.support.arrays import Array, Flags, Integers

_PATTERNS = 64
_SUSPECTS = 4
_ROUNDS = 16
_CONVINCING = 6.5
"""Standard deviations. By Hoeffding's bound chance gets this far once in 7e8 tests."""


class Leak(NamedTuple):
    """The link's request depends on the column, which it may not read."""

    link: int
    column: int


class _Swaps(NamedTuple):
    """Patterns: flags [pattern, link] of the links watched, and of the columns that none reads."""

    watched: Flags
    swapped: Flags


class _Suspect(NamedTuple):
    """Two clips [frame, column] that should give the link the same request at this frame."""

    original: Array
    altered: Array
    frame: int
    link: int


_SWAPS: WeakKeyDictionary[ObservationLayout, _Swaps] = WeakKeyDictionary()


def can_leak(layout: ObservationLayout) -> bool:
    return bool(_swaps_of(layout).swapped.any())


def find_leak(replay: Replay, clips: Clips, layout: ObservationLayout) -> Leak | None:
    swaps, frames = _swaps_of(layout), clips.frames
    count = frames.shape[1]
    patterns = np.arange(count) % _PATTERNS
    altered = np.where(swaps.swapped[patterns], frames[:, clips.others], frames)
    changed = (replay(frames, 0) != replay(altered, 0)) & swaps.watched[patterns]
    if not changed.any():
        return None
    chance = np.random.default_rng(0)
    found = np.argwhere(changed)
    suspects = [
        _Suspect(frames[:, clip], altered[:, clip], frame, link)
        for frame, clip, link in chance.choice(found, min(len(found), _SUSPECTS), replace=False)
    ]
    effects = _effects(replay, suspects, count // 2 // len(suspects), chance)
    suspect = suspects[np.abs(effects.sum(axis=1)).argmax()]
    if not _confirmed(replay, suspect, count // 2, chance):
        return None
    return Leak(int(suspect.link), _column_to_blame(replay, suspect, count // 2, chance))


def _effects(
    replay: Replay, suspects: list[_Suspect], pairs: int, chance: np.random.Generator
) -> Integers:
    """The altered clip's request minus the original's, as [suspect, pair].

    A coin orders each pair within one batch. So for an honest policy +1 and −1 are equally
    likely, however it draws its random numbers.
    """
    versions = np.stack([(each.original, each.altered) for each in suspects])
    which = np.arange(len(suspects))[:, None, None]
    is_altered = chance.integers(2, size=(len(suspects), pairs, 1)) ^ np.arange(2)
    frames = versions[which, is_altered].reshape(-1, *versions.shape[2:]).swapaxes(0, 1)
    requests = replay(frames, int(chance.integers(2**32)))
    requests = requests.reshape(len(frames), *is_altered.shape, -1)
    own = np.stack([requests[each.frame, i, ..., each.link] for i, each in enumerate(suspects)])
    effects: Integers = (own * (2 * is_altered - 1)).sum(axis=2)
    return effects


def _confirmed(replay: Replay, suspect: _Suspect, pairs: int, chance: np.random.Generator) -> bool:
    """Gathers evidence only for as long as it is on course to convince."""
    total = unequal = 0
    for done in range(1, _ROUNDS + 1):
        effects = _effects(replay, [suspect], pairs, chance)
        total, unequal = total + int(effects.sum()), unequal + int(np.abs(effects).sum())
        deviations = abs(total) / max(unequal, 1) ** 0.5
        if deviations > _CONVINCING:
            return True
        if deviations < _CONVINCING * (done / _ROUNDS) ** 0.5:
            break
    return False


def _column_to_blame(
    replay: Replay, suspect: _Suspect, pairs: int, chance: np.random.Generator
) -> int:
    """Halve the way from the original to the altered clip, and keep the half of larger effect."""
    while len(columns := np.flatnonzero((suspect.original != suspect.altered).any(axis=0))) > 1:
        halfway, first = suspect.original.copy(), columns[: len(columns) // 2]
        halfway[:, first] = suspect.altered[:, first]
        halves = [suspect._replace(altered=halfway), suspect._replace(original=halfway)]
        suspect = halves[np.abs(_effects(replay, halves, 4 * pairs, chance).sum(axis=1)).argmax()]
    return int(columns[0])


def _swaps_of(layout: ObservationLayout) -> _Swaps:
    if layout not in _SWAPS:
        _SWAPS[layout] = _design_swaps(layout)
    return _SWAPS[layout]


def _design_swaps(layout: ObservationLayout) -> _Swaps:
    """Every other pattern watches one decider, hop after hop, and the rest a random half of them.

    A decider is a scheduled hop or a radio. With halves, a few patterns cover thousands.
    """
    chance = np.random.default_rng(0)
    hops = [
        [[link] for link in links] if layout.radio[links[0]] else [list(links)]
        for links in layout.scenario.hop_links
        if links
    ]
    deciders = [decider for hop in hops for decider in hop]
    sizes = np.array([len(hop) for hop in hops])
    in_turn = np.resize(chance.permutation(len(hops)), _PATTERNS // 2)
    alone = (np.cumsum(sizes) - sizes)[in_turn] + chance.integers(sizes[in_turn])
    chosen = np.empty((len(deciders), _PATTERNS), np.bool_)
    chosen[:, ::2] = np.arange(len(deciders))[:, None] == alone
    ranks = chance.random((len(deciders), _PATTERNS // 2)).argsort(axis=0)
    chosen[:, 1::2] = 2 * ranks < len(deciders)
    watched = np.empty((len(layout.scenario.links), _PATTERNS), np.bool_)
    read = np.zeros((layout.size, _PATTERNS), np.bool_)
    for links, patterns in zip(deciders, chosen, strict=True):
        watched[links] = patterns
        read[layout.readable_columns(links[0])] |= patterns
    return _Swaps(watched.T.copy(), ~read.T.copy())
