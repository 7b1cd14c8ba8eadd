"""What a user's Gymnasium wrappers do between a model and its environment. Only copies are run."""

import copy
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium import ActionWrapper, ObservationWrapper, Wrapper, wrappers

from dvoi_gym.evaluation.randomness import seeded

AnyEnv = gymnasium.Env[Any, Any]

_TRIAL_STEPS = 12

_BYSTANDERS = (
    *("gymnasium.core", "gymnasium.wrappers.common", "gymnasium.wrappers.rendering"),
    *("gymnasium.wrappers.stateful_reward", "stable_baselines3.common.monitor"),
)
"""Modules whose `step` and `reset` pass observations and actions on as they are."""


class Spy(Wrapper[Any, Any, Any, Any]):
    """A copy of a wrapped environment's base, which notes what it is given and what it shows."""

    def __init__(self, env: AnyEnv) -> None:
        super().__init__(copy.deepcopy(env.unwrapped))
        self.unwrapped.render_mode = None
        self.actions: list[Any] = []
        self.shown: Any = None

    def reset(self, **arguments: Any) -> Any:
        return self._noted(self.env.reset(**arguments))

    def step(self, action: Any) -> Any:
        self.actions.append(copy.copy(action))
        return self._noted(self.env.step(action))

    def _noted(self, answer: Any) -> Any:
        self.shown = answer[0].copy()
        return answer


def layers(env: AnyEnv | None) -> list[Any]:
    """The wrappers, outermost first."""
    return [env, *layers(env.env)] if isinstance(env, Wrapper) else []


def may_matter(wrapper: Any) -> bool:
    """Whether it may change what a model sees or does. Sticky actions only disturb training."""
    if isinstance(wrapper, ObservationWrapper | ActionWrapper):
        return not isinstance(wrapper, wrappers.StickyAction)
    modules = {type(wrapper).step.__module__, type(wrapper).reset.__module__}
    return hasattr(wrapper, "action_masks") or not modules.issubset(_BYSTANDERS)


def rewrapped(env: AnyEnv, base: AnyEnv) -> Any:
    """Copies of the wrappers that may matter, around another base. Their statistics stand still."""
    shared = (getattr(env.unwrapped, name, None) for name in ("scenario", "layout"))
    copies: dict[int, Any] = {id(each): each for each in shared} | {id(env.unwrapped): base}
    for wrapper in reversed(layers(env)):
        if may_matter(wrapper):
            spaces = (wrapper.observation_space, wrapper.action_space)
            copies |= {id(space): space for space in spaces}
            base = copy.deepcopy(wrapper, copies)
            if isinstance(base, wrappers.NormalizeObservation):
                base.update_running_mean = False
        copies[id(wrapper)] = base
    return base


def trial(env: AnyEnv) -> Iterator[tuple[Any, Spy, Any, Any]]:
    """Random steps on a copy. Yields it, its base, what it shows, and the action that led there."""
    spy, space = Spy(env), copy.deepcopy(env.action_space)
    copied = rewrapped(env, spy)
    space.seed(0)
    yield copied, spy, copied.reset(seed=0)[0], None
    for _ in range(_TRIAL_STEPS):
        spy.actions.clear()
        seen, _, terminated, truncated, _ = copied.step(action := space.sample())
        yield copied, spy, seen, action
        if terminated or truncated:
            return


def meddling_wrapper(env: AnyEnv | None) -> str | None:
    """The name of a wrapper that changes observations or actions, by its class or in a trial."""
    suspects = [wrapper for wrapper in layers(env) if may_matter(wrapper)]
    for wrapper in suspects:
        harmless = isinstance(wrapper, wrappers.FlattenObservation | wrappers.DtypeObservation)
        if isinstance(wrapper, ObservationWrapper | ActionWrapper) and not harmless:
            return type(wrapper).__name__
    return next((type(each).__name__ for each in reversed(suspects) if _meddles(each)), None)


def _meddles(env: AnyEnv) -> bool:
    try:
        with seeded(0):
            return not all(
                np.array_equal(seen, spy.shown)
                and np.array_equal([] if action is None else [action], spy.actions)
                for _, spy, seen, action in trial(env)
            )
    except Exception:  # it cannot be copied, so the model's last observations must tell
        return False
