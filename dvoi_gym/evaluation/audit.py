"""After a run: does the result mean what its reader will take it to mean?

A few whole episodes are replayed to a copy of the policy, from their start and in order. Most
policies need one replay, in which every watched link repeats its requests.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dvoi_gym.evaluation import sb3
from dvoi_gym.evaluation.leaks import PATTERNS, find_leak, swaps_of
from dvoi_gym.evaluation.policy import Information
from dvoi_gym.evaluation.rollout import Player
from dvoi_gym.simulator import Outputs, Simulator
from dvoi_gym.support.arrays import Flags, Floats, Integers
from dvoi_gym.support.messages import shown

_FEWEST_ROWS = 16
_SHARE = 1 / 16
"""A replay may have this share of the run's episodes, or of those that `_MOST_VALUES` holds."""
_MOST_VALUES = 2**26
_OFTEN = 0.05
"""The share of steps in which a silent link must send when sampled, if other links do send."""
_BEYOND_ROUNDING = 0.25
"""The share of episodes that must differ, since a batch of another size rounds differently."""

_MEMORY = (
    "does not act alike when a copy replays its episodes, so its score may depend on the batches. "
    "Most often it keeps memory from one episode to the next: clear that at episode_start, or use "
    "SchedulerWithMemory. Or it reads other episodes' rows, or is wrongly marked thread_safe."
)
_UNSEEDED = (
    "draws random numbers that the seed cannot reach, as from a JAX key or on several threads, or "
    "keeps memory outside itself, so its score will not repeat."
)


class Audit:
    """Records a player's first episodes, and questions it on them when its run is over."""

    def __init__(self, player: Player, episodes: int, batch: int) -> None:
        self._player, self._layout, self._batch = player, player.layout, batch
        scenario, columns = self._layout.scenario, self._layout.size
        self._claims = player.information == "distributed" and swaps_of(self._layout)[1].any()
        steps = min(scenario.horizon, _MOST_VALUES // (2 * columns))
        room = _MOST_VALUES // (steps * columns)
        affordable = min(int(_SHARE * max(episodes, room)), PATTERNS)
        self._rows = max(affordable if self._claims else 0, _FEWEST_ROWS)
        self._recorded = min(self._rows, batch, max(room // 4, 2))
        # No episode has the row of its run, where a stale memory might suit it.
        self._original = np.tile(np.arange(1, self._rows + 1)[:, None] % self._recorded, columns)
        # A lone episode has a blank one beside it, to take columns from.
        self._observations = np.zeros((steps, max(self._recorded, 2), columns), np.float32)
        self._requests = np.empty((steps, self._recorded, len(scenario.links)), np.bool_)

    def recording(self, simulator: Simulator, steps: Iterator[Outputs]) -> Iterator[Outputs]:
        """Passes a batch's steps on."""
        first, actions = slice(self._recorded), simulator.last_actions
        for step, out in enumerate(steps):
            if step < len(self._observations):
                self._observations[step, first] = out.observation[first]
            if 0 < step <= len(self._requests):
                self._requests[step - 1] = actions[first]
            yield out

    def findings(self, link_requests: Floats) -> tuple[Information, tuple[str, ...]]:
        """What the policy counts as, and caveats: sentences of which it is the subject."""
        information, caveats = self._player.information, self._doubts_of_form(link_requests)
        try:
            leak, flaws = self._question() if self._claims or self._batch > 1 else (None, [])
        except Exception as error:
            leak, flaws = f"that could not be checked: in a replay it raised {shown(error)}", []
        if leak and self._claims:
            information = "centralised"
            caveats.append(f"claims to be distributed, but {leak}. It counts as centralised.")
        return information, (*caveats, *flaws)

    def _question(self) -> tuple[str | None, list[str]]:
        """What refutes the claim to be distributed, and what else is wrong."""
        original = altered = self._original
        watched: Flags | bool = True
        if self._claims:
            watched, swapped = (flags[: self._rows] for flags in swaps_of(self._layout))
            altered = np.where(swapped, (original + 1) % self._observations.shape[1], original)
        recorded, answers = self._requests[:, original[:, 0]], self._replay(altered)
        if not ((answers != recorded) & watched).any():
            return None, []

        again = self._replay(original) if self._claims else answers
        by_chance = again != self._replay(original, seed=1)
        if (again != self._replay(original, times=2)).any():
            flaws = [_MEMORY if (again == self._replay(original)).all() else _UNSEEDED]
        else:
            unlike_the_run = (again != recorded).any(axis=(0, 2)).mean() > _BEYOND_ROUNDING
            flaws = [_MEMORY] if unlike_the_run and not by_chance.any() else []
        leak = find_leak(self._replay, original, altered, (answers != again) & watched, by_chance)
        if leak is None:
            return None, flaws
        link, column = leak
        return (
            f"its request on link {self._layout.scenario.links[link].name!r} depends on column "
            f"{column}, {self._layout.names[column]!r}, not in readable_columns({link})"
        ), flaws

    def _doubts_of_form(self, link_requests: Floats) -> list[str]:
        """A link may have been silent only because the policy took its likeliest action."""
        if not self._player.deterministic:
            return sb3.sampling_doubts(self._player.policy)
        if link_requests.all():
            return []
        with suppress(Exception):  # it need not have a sampled form
            sampled = self._replay(self._original, sampled=True)
            extra = sampled & ~self._replay(self._original) & (link_requests == 0)
            if (rates := extra.mean(axis=(0, 1))).max() > _OFTEN * link_requests.any():
                link = self._layout.scenario.links[rates.argmax()]
                return [
                    f"never sends{f' on link {link.name!r}' * bool(link_requests.any())} in its "
                    "deterministic form, which was evaluated, but does when it is sampled. To "
                    "score that, pass deterministic=False, or --stochastic."
                ]
        return []

    def _replay(
        self, sources: Integers, seed: int = 0, *, times: int = 1, sampled: bool = False
    ) -> Flags:
        """A new copy's last requests [step, row, link]. Each cell shows its source episode's."""
        cells = sources * self._layout.size + np.arange(self._layout.size)

        def answers(some: Integers) -> Flags:
            player = self._player.understudy(sampled)
            for _ in range(times):
                frames = (frame.take(some) for frame in self._observations)
                found = player.replay(frames, len(some), seed)
            return found

        with suppress(Exception):
            return answers(cells)
        # Its memory may fit no other size than the run's.
        pieces = np.resize(cells, (-(-len(cells) // self._batch), self._batch, self._layout.size))
        return np.concatenate([answers(piece) for piece in pieces], axis=1)[:, : len(cells)]
