"""Admit a policy to a scenario, and play it: in the simulator, or on given observations."""

import copy
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from dvoi_gym.envs.actions import requests_of
from dvoi_gym.evaluation import sb3
from dvoi_gym.evaluation.policy import Policy, SchedulerBase, check_is_policy, information_of
from dvoi_gym.evaluation.randomness import UNCHANGING, is_generator, parts_of, seeded
from dvoi_gym.simulator import Outputs, Simulator
from dvoi_gym.simulator.observation import ObservationLayout
from dvoi_gym.simulator.seeding import episode_keys
from dvoi_gym.support.arrays import Array, Flags
from dvoi_gym.support.errors import UserError, checked_choice


class Player:
    """A policy that has been admitted: it reads these observations rightly. Prices may differ.

    Threads share the generators, so on several a policy is played without seeding them.
    """

    def __init__(
        self, policy: Policy, layout: ObservationLayout, deterministic: bool, threads: int = 1
    ) -> None:
        checked_choice("deterministic", deterministic, (True, False))
        check_is_policy(policy)
        made_for = policy.layout if isinstance(policy, SchedulerBase) else layout
        if made_for is not layout and (difference := made_for.difference(layout)):
            raise UserError(
                f"this scheduler was made for scenario {made_for.scenario.name!r} and cannot read "
                f"{layout.scenario.name!r}: {difference}. Make or load it for that scenario."
            )
        sb3.check_model(policy, layout.size, layout)
        self.policy, self.layout, self.information = policy, layout, information_of(policy)
        self.deterministic, self._threads = bool(deterministic), threads
        self._generators = list(filter(is_generator, parts_of(policy)))

    def play(self, simulator: Simulator, seed: int, first: int = 0) -> Iterator[Outputs]:
        """Run the seed's episodes `first` onwards, yielding after the start and every step."""
        keys = episode_keys(seed, np.arange(first, first + simulator.size))
        with self._driver(simulator.size, int(keys[0])) as driver:
            simulator.queue(keys)
            yield (out := simulator.observe())
            for _ in range(simulator.scenario.horizon):
                yield (out := simulator.step(driver.requests(out.observation)))

    def replay(self, frames: Iterable[Array], rows: int, seed: int) -> Flags:
        """Requests [step, row, link] for observations [step, row, column], from step 0 on."""
        with self._driver(rows, seed) as driver:
            return np.array([driver.requests(frame) != 0 for frame in frames])

    def understudy(self, sampled: bool = False) -> "Player":
        """The same with a spare policy, which may be asked anything."""
        twin = copy.copy(self)
        twin.policy, twin.deterministic = spare(self.policy), self.deterministic and not sampled
        return twin

    @contextmanager
    def _driver(self, size: int, seed: int) -> Iterator["Driver"]:
        policy, sampled = self.policy, not self.deterministic
        with nullcontext() if self._threads > 1 else seeded(seed, self._generators, sampled):
            policy = policy.reseeded(seed) if isinstance(policy, SchedulerBase) else policy
            yield Driver(policy, self.layout, size, self.deterministic)


def rollout(
    simulator: Simulator, policy: Policy, seed: int, deterministic: bool = True
) -> Iterator[Outputs]:
    """Admit the policy, and play the seed's first episodes."""
    return Player(policy, simulator.layout, deterministic).play(simulator, seed)


def spare(policy: Policy) -> Policy:
    """A copy with a memory of its own, as deep as it can be. Generators and models are shared."""
    shared = {
        id(part): part
        for part in parts_of(policy)
        if isinstance(part, UNCHANGING) or is_generator(part) or sb3.is_model(part)
    }
    with suppress(Exception):
        return copy.deepcopy(policy, shared)
    with suppress(Exception):
        return copy.copy(policy)
    return policy


def predicted(
    policy: Policy, observations: Any, state: Any, starting: Any, deterministic: bool
) -> tuple[Any, Any]:
    answer = policy.predict(
        observations, state=state, episode_start=starting, deterministic=deterministic
    )
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise UserError("a policy's predict must return the pair (action, state)")
    return answer


class Driver:
    """Asks a policy for one batch's requests, step after step, and carries its state."""

    def __init__(
        self, policy: Policy, layout: ObservationLayout, size: int, deterministic: bool
    ) -> None:
        self._policy, self._deterministic = policy, deterministic
        self._discrete = isinstance(getattr(policy, "action_space", None), Discrete)
        self._shape = (size, len(layout.scenario.links))
        self._state: Any = None
        self._starting, self._continuing = np.ones(size, np.bool_), np.zeros(size, np.bool_)

    def requests(self, observations: Array) -> Array:
        try:
            action, self._state = predicted(
                self._policy, observations, self._state, self._starting, self._deterministic
            )
        except (ValueError, RuntimeError, IndexError) as error:
            about_shapes = re.search(r"shape|dimension|size|broadcast", str(error))
            if self._starting[0] and about_shapes and not isinstance(error, UserError):
                error.add_note(
                    f"The policy was given a batch {observations.shape}. Memory that it keeps on "
                    f"self must take the size of each new batch. {sb3.SHAPE_ADVICE}"
                )
            raise
        self._starting = self._continuing
        try:
            return requests_of(action, self._shape, self._discrete)
        except UserError as error:
            if advice := self._action_advice(action):
                raise UserError(f"{str(error).rstrip('.')}. {advice}") from None
            raise

    def _action_advice(self, action: Any) -> str | None:
        (size, links), shape = self._shape, getattr(action, "shape", None)
        if isinstance(action, list) and all(map(np.isscalar, action)):
            shape = (len(action),)
        if self._discrete and shape == self._shape:
            return "The policy's action_space is Discrete, so it must give one code per episode."
        if not self._discrete and shape in ((size,), (size, 1)):
            return (
                "If these are Discrete codes, whose bit i is link i, give the policy "
                f"action_space = gymnasium.spaces.Discrete(2**{links}). If they are one agent's "
                "actions, pass dvoi_gym.marl.joint_policy(scenario, policy)."
            )
        if shape in ((), (links,)) and shape != (size,):
            return "predict is given a batch of episodes, and must answer for each."
        return None
