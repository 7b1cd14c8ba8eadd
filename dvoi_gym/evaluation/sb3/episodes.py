"""Run raw observations through a user's Gymnasium wrappers: one copy of them for each episode."""

import copy
import inspect
from typing import Any

import gymnasium
import numpy as np

from dvoi_gym.evaluation.randomness import seeded
from dvoi_gym.evaluation.sb3.stack import is_a
from dvoi_gym.evaluation.sb3.wrappers import AnyEnv, Spy, layers, may_matter, rewrapped, trial
from dvoi_gym.support.arrays import Array
from dvoi_gym.support.errors import UserError
from dvoi_gym.support.messages import shown

MASKS_ADVICE = (
    "Pass dvoi_agents.from_sb3(model, masks=function), where the function gives the masks for raw "
    "observations."
)


class _Relay(gymnasium.Env[Any, Any]):
    """Stands in for the environment, and shows the observation that it is handed."""

    def __init__(self, env: Any, info: dict[str, Any]) -> None:
        self.scenario, self.layout = env.scenario, env.layout
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.observation: Any = None
        self._info = info

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return self.observation, self._present_info()

    def step(self, action: Any) -> Any:
        return self.observation, 0.0, False, False, self._present_info()

    def _present_info(self) -> dict[str, Any]:
        return self._info | {"dvoi": self.layout.prices - self.layout.gain_of(self.observation)}


class Episode:
    """One episode's own wrappers, with whatever they remember."""

    def __init__(self, template: AnyEnv) -> None:
        self._relay: Any = copy.copy(template.unwrapped)
        self._env = rewrapped(template, self._relay)
        self._action: Any = None

    def observe(self, raw: Array) -> Any:
        self._relay.observation = raw.copy()
        if self._action is None:
            return self._env.reset()[0]
        return self._env.step(self._action)[0]

    def masks(self) -> Any:
        return self._env.get_wrapper_attr("action_masks")()

    def act(self, action: Any) -> Any:
        """The action as the environment would get it."""
        self._action = action
        for wrapper in layers(self._env):
            if isinstance(wrapper, gymnasium.ActionWrapper):
                action = wrapper.action(action)
        return action


def template_of(env: Any, with_masks: bool) -> AnyEnv | None:
    """A copy of the wrappers that matter, if any do, once a trial has shown it to be true."""
    kept = [wrapper for wrapper in layers(env) if may_matter(wrapper)]
    if with_masks:
        _check_masks(kept)
    if not kept:
        return None
    try:
        with seeded(0):
            return _tried(env, with_masks)
    except Exception as error:
        cause = str(error) if isinstance(error, UserError) else f"they raise {shown(error)}"
        raise UserError(
            f"the wrappers {', '.join(type(each).__name__ for each in kept)} cannot be run on "
            f"observations alone: {cause}. Pass an env without those that only log or change the "
            "reward, and masks as a function of raw observations. Otherwise write a policy whose "
            "predict does their work."
        ) from error


def _tried(env: AnyEnv, with_masks: bool) -> AnyEnv:
    """Run the wrappers on a copy of the real environment, beside the stand-in."""
    base = Spy(env)
    blank = {key: 0 * value for key, value in base.reset(seed=0)[1].items()}
    template: AnyEnv = rewrapped(env, _Relay(base.unwrapped, blank))
    episode = Episode(template)
    for real, spy, seen, action in trial(env):
        if action is not None and not np.array_equal(spy.actions, [episode.act(action)]):
            raise UserError("they repeat actions, or change them outside an ActionWrapper")
        if not _alike(seen, episode.observe(spy.shown)):
            raise UserError("what they show depends on more, such as rewards, info or chance")
        if with_masks and not _alike(real.get_wrapper_attr("action_masks")(), episode.masks()):
            raise UserError("their masks depend on more")
    return template


def _alike(first: Any, second: Any) -> bool:
    if isinstance(first, dict):
        return all(_alike(first[key], second[key]) for key in first)
    return np.allclose(first, second, rtol=1e-4, atol=1e-3)


def _check_masks(kept: list[Any]) -> None:
    if not any(hasattr(wrapper, "action_masks") for wrapper in kept):
        raise UserError(f"this model takes action masks, and no wrapper gives them. {MASKS_ADVICE}")
    for wrapper in kept:
        if inspect.isfunction(function := getattr(wrapper, "_action_mask_fn", None)):
            outside = inspect.getclosurevars(function)
            values = [*outside.nonlocals.values(), *outside.globals.values()]
            if any(is_a(value, "Env", "VecEnv") for value in values):
                raise UserError(
                    "the ActionMasker's function reads an environment other than its argument, "
                    f"which would not follow the evaluation. {MASKS_ADVICE}"
                )
