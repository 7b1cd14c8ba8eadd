"""Put questions to a policy after its evaluation, on observations kept from the run."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np
from gymnasium import Env

from dvoi_gym.evaluation.policy import Policy, is_plain_scheduler, parts_of, reseeded
from dvoi_gym.evaluation.randomness import borrowed_generators
from dvoi_gym.evaluation.rollout import Driver
from dvoi_gym.evaluation.sb3 import model_behind
from dvoi_gym.scenario import Scenario
from dvoi_gym.simulator.observation import ObservationLayout
from dvoi_gym.support.arrays import Array, Flags

_FEWEST_CLIPS, _MOST_CLIPS = 64, 192
_STEPS_PER_CLIP = 1000
"""One clip for so many steps of the evaluation, which keeps a replay a small share of it."""
_MOST_VALUES = 2**20
_MOMENTS = 16
_GOLDEN = 0.6180339887

Replay = Callable[[Array, int], Flags]
"""From clips [frame, clip, column] and a seed, to requests [frame, clip, link]."""


class Clips:
    """Short excerpts of one batch's episodes, taken at moments all over the horizon.

    A clip's frames are its episode's start, at which a policy with memory resets, and two steps
    in a row.

    Attributes:
        frames: Observations [frame, clip, column].
        others: For each clip, one of another episode at the same steps, if there is another.
    """

    def __init__(self, layout: ObservationLayout, batch: int, episodes: int) -> None:
        horizon = layout.scenario.horizon
        wanted = min(episodes * horizon // _STEPS_PER_CLIP, _MOST_VALUES // layout.size)
        count = min(max(wanted, _FEWEST_CLIPS), _MOST_CLIPS)
        width = min(batch, count // _MOMENTS)
        moments = count // width
        self.frames = np.empty((min(horizon, 3), moments * width, layout.size), np.float32)
        clips = np.arange(moments * width)
        self.others = np.roll(clips.reshape(-1, width if width > 1 else moments), 1, 1).ravel()
        self._episodes = clips % batch
        self._due: dict[int, list[tuple[int, slice]]] = {0: [(0, slice(None))]}
        for moment in range(moments):
            before = int(moment * _GOLDEN % 1 * max(horizon - 2, 0))
            for frame in range(1, len(self.frames)):
                taken = slice(moment * width, (moment + 1) * width)
                self._due.setdefault(before + frame, []).append((frame, taken))

    def record(self, step: int, observations: Array) -> None:
        for frame, taken in self._due.get(step, ()):
            self.frames[frame, taken] = observations[self._episodes[taken]]


@contextmanager
def replaying(
    policy: Policy, layout: ObservationLayout, batch: int, deterministic: bool
) -> Iterator[Replay]:
    """Each replay starts from the same memory, and a seed gives it the same draws.

    `batch` is the size of the run's last batch, for a policy whose memory fits no other.
    """

    def play(frames: Array, seed: int) -> Flags:
        seed_generators(seed)
        spare = reseeded(_spare(policy), seed)
        if is_plain_scheduler(policy) and getattr(policy, "thread_safe", False):  # no memory
            rows = frames.reshape(-1, layout.size).copy()
            requests = Driver(spare, layout, len(rows), deterministic).requests(rows)
            return requests.reshape(*frames.shape[:2], -1).astype(np.bool_)
        driver = Driver(spare, layout, frames.shape[1], deterministic)
        return np.stack([driver.requests(frame.copy()) == 1 for frame in frames])

    def replay(frames: Array, seed: int) -> Flags:
        with suppress(Exception):
            return play(frames, seed)
        count = frames.shape[1]
        pieces = np.arange(-(-count // batch) * batch).reshape(-1, batch) % count
        return np.concatenate([play(frames[:, each], seed) for each in pieces], axis=1)[:, :count]

    with borrowed_generators(policy) as seed_generators:
        yield replay


def _spare(policy: Policy) -> Policy:
    """A copy whose memory may change. Failing that the policy itself, whose run is over."""
    if getattr(policy, "thread_safe", False):
        return policy
    unchanging = {
        id(part): part
        for part in parts_of(policy)
        if isinstance(part, Scenario | ObservationLayout | Env) or model_behind(part) is part
    }
    try:
        return copy.deepcopy(policy, unchanging)
    except Exception:
        return policy
