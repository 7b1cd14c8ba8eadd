"""What became of each request, and which links are bad, read from the simulator's state."""

from enum import IntEnum

import numpy as np

from dvoi_gym.simulator import records
from dvoi_gym.support.arrays import Array, Flags, Floats, Integers


class Fate(IntEnum):
    """Of one link in one step."""

    HELD = 0
    DELIVERED = 1
    LOST = 2
    REFUSED = 3
    COLLIDED = 4


def fates_of(link_fields: Floats) -> Integers:
    """A `Fate` for each row of `records.LINK_FIELDS`, which lie on the last axis."""
    admission = link_fields[..., records.ADMISSION_RESULT]
    cases = {
        Fate.DELIVERED: link_fields[..., records.DELIVERED] > 0,
        Fate.LOST: admission == records.ADMITTED,
        Fate.COLLIDED: admission == records.COLLIDED,
        Fate.REFUSED: link_fields[..., records.REQUESTED] > 0,
    }
    return np.select(list(cases.values()), list(cases), Fate.HELD)


class Channels:
    """The true state of some links' channels, which no scheduler sees."""

    def __init__(self, model: records.Model, links: slice = slice(None)) -> None:
        hops = model.hops[model.links["hop"][links]]
        self._rows, self._fades = model.links["fading"][links], hops["states"] > 0
        self._mean_loss = hops["loss"]

    def states(self, vectors: Floats) -> Integers:
        """For one episode's `State.vectors`. A link that does not fade is always in state 0."""
        return self._read(vectors, records.CHANNEL_STATE, 0).astype(np.int64)

    def bad(self, vectors: Floats) -> Flags:
        """Whether each link's state loses more than its hop does on average."""
        loss = self._read(vectors, records.TRUE_LOSS, self._mean_loss)
        bad: Flags = loss > self._mean_loss + 1e-12  # the mean of equal losses is rounded
        return bad

    def _read(self, vectors: Floats, row: int, steady: Array | int) -> Floats:
        return np.where(self._fades, vectors[self._rows + row], steady)
