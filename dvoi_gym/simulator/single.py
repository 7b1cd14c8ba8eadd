"""A batch of one episode, where Python's overhead counts as much as the simulation."""

from collections.abc import Callable
from functools import cached_property, partial

from dvoi_gym.scenario import Scenario
from dvoi_gym.simulator.batch import Simulator, kernel
from dvoi_gym.simulator.records import ANY_DIVERGED, INVALID_ACTION
from dvoi_gym.support.arrays import Array, Flags, Floats, Integers, Observation


class SingleSimulator(Simulator):
    """Calls the same kernel, with its arguments bound and its output arrays made once."""

    def __init__(self, scenario: Scenario, size: int = 1) -> None:
        super().__init__(scenario, size)
        self._out = out = self._new_outputs()
        self._link_requests = self._requests[:, 0]
        self._views = out.observation[0], out.dvoi[0], out.transmissions[0]
        self._costs, self._diverged = out.costs[:, 0], out.flags[ANY_DIVERGED, 0, ...]

    def step_alone(self, action: Array) -> tuple[Observation, Floats, Integers, Floats, Flags]:
        """`step` by an action [link]: observation, dVoI, transmissions, costs, diverged.

        The next call overwrites the costs.
        """
        self._link_requests[...] = action
        ended = self._advance()
        if ended == INVALID_ACTION:
            raise self._invalid_action()
        self.ended = ended
        observation, dvoi, transmissions = self._views
        diverged = self._diverged.copy()
        return observation.copy(), dvoi.copy(), transmissions.copy(), self._costs, diverged

    @cached_property
    def _advance(self) -> Callable[[], int]:
        return partial(kernel(self._hiding), *self._arguments, *self._out, self._requests)
