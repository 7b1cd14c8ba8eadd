"""Run a policy through one batch of episodes."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from dvoi_gym.envs.actions import requests_of
from dvoi_gym.evaluation.policy import Policy, SchedulerBase, check_is_policy, predicted, reseeded
from dvoi_gym.evaluation.sb3 import SHAPE_ADVICE, check_input, check_model, model_behind
from dvoi_gym.simulator import Outputs, Simulator
from dvoi_gym.simulator.observation import ObservationLayout
from dvoi_gym.simulator.seeding import episode_keys
from dvoi_gym.support.arrays import Array
from dvoi_gym.support.errors import UserError


def check_policy(policy: Policy, layout: ObservationLayout) -> None:
    """Refuse what is no policy, or would silently misread these observations. Prices may differ."""
    check_is_policy(policy)
    if isinstance(policy, SchedulerBase):
        made_for = policy.layout
        if made_for is not layout and (difference := made_for.difference(layout)):
            raise UserError(
                f"this scheduler was made for scenario {made_for.scenario.name!r} and cannot read "
                f"{layout.scenario.name!r}: {difference}. Make or load it for that scenario."
            )
    elif (model := model_behind(policy)) is not None:
        check_model(model, layout.size, layout)
    elif (model := getattr(policy, "model_on_raw", None)) is not None:
        check_input(model, layout.size, layout)  # `from_sb3` had no scenario to check it against


def rollout(simulator: Simulator, policy: Policy, seed: int) -> Iterator[Outputs]:
    """Check the policy, and `play` the seed's first episodes."""
    check_policy(policy, simulator.layout)
    return play(simulator, policy, seed, 0, deterministic=True)


def play(
    simulator: Simulator, policy: Policy, seed: int, first: int, deterministic: bool
) -> Iterator[Outputs]:
    """Run the seed's episodes `first` onwards, yielding after the start and after every step."""
    keys = episode_keys(seed, np.arange(first, first + simulator.size))
    driver = Driver(reseeded(policy, int(keys[0])), simulator.layout, len(keys), deterministic)
    simulator.queue(keys)
    out = simulator.observe()
    yield out
    for _ in range(simulator.scenario.horizon):
        out = simulator.step(driver.requests(out.observation))
        yield out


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
            if self._starting[0] and _is_about_shapes(error):
                error.add_note(f"The policy was given a batch {observations.shape}. {SHAPE_ADVICE}")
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


def _is_about_shapes(error: Exception) -> bool:
    words = r"shape|dimension|size|broadcast"
    return not isinstance(error, UserError) and bool(re.search(words, str(error)))
