"""The log of a measured link: which of its packets were lost."""

import base64
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from dvoi_gym.scenario import limits, values
from dvoi_gym.support.arrays import Flags, Integers
from dvoi_gym.support.errors import ScenarioError
from dvoi_gym.support.messages import counted

_WRAPS = {2**8: 32, 2**16: 1024, 2**32: 65536}
"""Where a counter may wrap, and a gap across that point that is likelier than a restart."""
_FAR = 100
"""Packets seldom overtake more than this many others."""


@dataclass(frozen=True, repr=False)
class Log:
    """One outcome per packet, on a circle. Logs with the same outcomes are equal.

    Attributes:
        lost_bits: One bit per packet, lowest first, which is set if it was lost.
        duplicates, restarts: How many were met in reading it.
    """

    packets: int
    lost_bits: bytes
    duplicates: int = field(default=0, compare=False)
    restarts: int = field(default=0, compare=False)

    @classmethod
    def of(cls, lost: Flags, duplicates: int = 0, restarts: int = 0) -> Self:
        check_length(len(lost))
        if not len(lost):
            raise ScenarioError("the log is empty; it needs at least one packet")
        if lost.all():
            raise ScenarioError(
                f"all of the log's {counted(len(lost), 'packet')} were lost; check that the link "
                "was up, or set loss = 1 in place of measured"
            )
        return cls(len(lost), np.packbits(lost, bitorder="little").tobytes(), duplicates, restarts)

    @classmethod
    def of_sequence(cls, numbers: Integers) -> Self:
        """From the sequence numbers of the packets received, in the order of their arrival."""
        if not len(numbers):
            return cls.of(np.zeros(0, np.bool_))
        runs = _between_restarts(numbers)
        check_length(sum(int(np.ptp(run)) + 1 for run in runs))
        gaps = [gaps_in(run - run.min(), int(np.ptp(run)) + 1) for run in runs]
        for index, (run, lost) in enumerate(zip(runs, gaps, strict=True)):
            _check_no_stray(run, lost, ends_log=index == len(runs) - 1)
        lost = np.concatenate(gaps)
        return cls.of(lost, len(numbers) - int(np.count_nonzero(~lost)), len(runs) - 1)

    @classmethod
    def of_stored(cls, table: Mapping[str, Any]) -> Self:
        """The inverse of `stored`."""
        try:
            counts = {key: table[key] for key in table if key != "lost_bits"}
            log = cls(
                lost_bits=base64.b64decode(table["lost_bits"], validate=True),
                **{key: values.whole_between(count, 0, 10**9) for key, count in counts.items()},
            )
            if len(log.lost_bits) != -(-log.packets // 8):
                raise ValueError("its length does not fit")
        except (TypeError, ValueError):
            raise ScenarioError("the stored log is damaged; name its source again") from None
        return cls.of(log.lost, log.duplicates, log.restarts)

    def stored(self) -> dict[str, Any]:
        counts = {key: value for key, value in asdict(self).items() if key != "lost_bits"}
        return counts | {"lost_bits": base64.b64encode(self.lost_bits).decode()}

    @property
    def lost(self) -> Flags:
        bits = np.frombuffer(self.lost_bits, np.uint8)
        return np.unpackbits(bits, count=self.packets, bitorder="little").view(np.bool_)

    @property
    def loss(self) -> float:
        return self._runs_of_losses[0] / self.packets

    @property
    def bursts(self) -> int:
        return self._runs_of_losses[1]

    @property
    def mean_burst(self) -> float:
        return self._runs_of_losses[0] / max(self.bursts, 1)

    @property
    def longest_burst(self) -> int:
        return self._runs_of_losses[2]

    @cached_property
    def _runs_of_losses(self) -> tuple[int, int, int]:
        """Their summed length, their number and the longest. The last may join the first."""
        received = np.flatnonzero(~self.lost)
        lengths = np.diff(received, append=received[0] + self.packets) - 1
        return int(lengths.sum()), int(np.count_nonzero(lengths)), int(lengths.max())

    def __repr__(self) -> str:
        return f"<{counted(self.packets, 'packet')}, {counted(self.bursts, 'burst')}>"


def check_length(packets: int) -> None:
    if packets > limits.LOG_PACKETS:
        raise ScenarioError(
            f"the log spans {packets:,} packets, over the limit of {limits.LOG_PACKETS:,}; "
            "keep a part of it"
        )


def gaps_in(received: Integers, packets: int) -> Flags:
    """For the packets 0, 1, 2, …, whether each is missing."""
    check_length(packets)
    lost = np.ones(packets, np.bool_)
    lost[received] = False
    return lost


def _unwrapped(numbers: Integers) -> Integers:
    """A counter wraps where it falls from near its top to near zero."""
    steps = np.diff(numbers)
    top = next((top for top in _WRAPS if numbers.max() < top), None)
    if top is None:
        return numbers
    usual = 2 * steps[steps < top // 2].max(initial=0)
    near = min(max(_WRAPS[top], usual), top // 2)
    wraps, late_across = steps + top <= near, top - steps <= _WRAPS[top]
    steps += top * wraps - top * late_across * wraps.any()
    return np.cumsum(np.append(numbers[0], steps)) if wraps.any() else numbers


def _between_restarts(counter: Integers) -> list[Integers]:
    """The runs of a counter, unwrapped.

    A restart is a fall, by half or by over `_FAR`, from which the numbers carry on. Packets that
    only fill gaps are late ones, however many come in a row.
    """
    numbers, halved = _unwrapped(counter), 2 * counter[1:] <= counter[:-1]
    steps = np.diff(numbers)
    falls = np.flatnonzero((steps < -_FAR) | (halved & (steps < 0))) + 1
    starts = [0]
    for fall in falls.tolist():
        top, following = numbers[fall - 1], numbers[fall : fall + 3]
        recent = numbers[max(starts[-1], fall - 2 * (top - following[0]) - _FAR) : fall]
        beneath = following[0] < recent.min()
        carries_on = len(following) == 3 and following.max() <= top
        if (beneath and top - following[0] > _FAR) or (
            carries_on and (beneath or np.isin(following, recent).any())
        ):
            starts.append(fall)
    return [numbers[start:stop] for start, stop in pairwise([*starts, len(numbers)])]


def _check_no_stray(run: Integers, lost: Flags, ends_log: bool) -> None:
    """One corrupt number would pass for a long outage."""
    if (
        len(lost) > _FAR + 1
        and lost[-_FAR - 1 : -1].all()
        and not (ends_log and run.argmax() == len(run) - 1)
    ):
        raise ScenarioError(
            f"the sequence is ambiguous: one number stands over {_FAR} above all others before "
            "it, and the next falls back; remove that packet if its number is corrupt"
        )
