"""`from_sb3`."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecFrameStack

from dvoi_agents.adapting.batches import stage_of
from dvoi_agents.adapting.episodes import Episode, template_of
from dvoi_gym.evaluation import sb3
from dvoi_gym.evaluation.policy import Policy, information_of
from dvoi_gym.evaluation.wrapped import layers, meddling_wrapper
from dvoi_gym.support.arrays import Array
from dvoi_gym.support.errors import UserError
from dvoi_gym.support.messages import shown

Masks = Callable[[Array], Any]


def from_sb3(model: Any, env: Any = None, masks: Masks | None = None) -> Policy:
    """A policy on raw observations, for a model that was trained behind wrappers or with masks.

    Args:
        env: A Gymnasium environment or a `VecEnv`, wrapped as in training; by default the model's
            own. Its wrappers are copied, with their statistics as they stand, and it is never
            stepped or changed.
        masks: A function from raw observations, a batch or one, to their action masks. By default
            a maskable model gets those of the env's wrappers, such as `ActionMasker`.
    """
    if sb3.model_behind(model) is None and not hasattr(model, "policy_class"):
        raise UserError(f"from_sb3 takes a Stable-Baselines3 model, not {shown(model)}")
    if masks is not None and not callable(masks):
        raise UserError(f"masks must be a function of raw observations, not {shown(masks)}")
    if masks is not None and not sb3.takes_masks(model):
        raise UserError(f"{type(model).__name__} takes no action masks; leave masks out")
    env = getattr(model, "env", None) if env is None else env
    if not isinstance(env, gymnasium.Env | VecEnv | None):
        raise UserError(f"env must be a Gymnasium environment or a VecEnv, not {shown(env)}")
    return WrappedModel(model, env, masks)


class WrappedModel:
    """Its state holds what the wrappers remember, and a recurrent model's own state."""

    def __init__(self, model: Any, env: Any, masks: Masks | None) -> None:
        self.model, self.information, self._masks = model, information_of(model), masks
        stack = sb3.vec_layers(env) if isinstance(env, VecEnv) else []
        base = stack[-1] if stack else env
        single = base.envs[0] if isinstance(base, DummyVecEnv) else base
        inner = single.unwrapped if isinstance(single, gymnasium.Env) else single
        self._stages = [stage for each in reversed(stack[:-1]) if (stage := stage_of(each))]
        self._asks_wrappers = masks is None and sb3.takes_masks(model)
        self._template = None
        if isinstance(single, gymnasium.Env):
            self._template = template_of(single, self._asks_wrappers)
        elif self._asks_wrappers:
            raise UserError(f"this model takes action masks, and has none. {sb3.MASKS_ADVICE}")
        _check_env(model, env, stack, single)
        self.model_on_raw = None if self._stages or self._template else model
        self.observation_space = (inner or model).observation_space
        self.action_space = (inner or model).action_space

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        given = np.asarray(observation)
        if given.ndim not in (1, 2) or given.shape[-1:] != self.observation_space.shape:
            raise UserError(
                f"this model's env has observations of {sb3.described(self.observation_space)}, "
                f"and it was given {given.shape}. {sb3.SHAPE_ADVICE}"
            )
        raw = np.atleast_2d(given)
        starting = np.full(len(raw), state is None or episode_start, np.bool_)
        blank: Any = ([None] * len(raw), [None] * len(self._stages), None)
        episodes, memories, own = state or blank
        seen: Any = raw
        if template := self._template:
            episodes = [
                Episode(template) if new else old
                for new, old in zip(starting, episodes, strict=True)
            ]
            seen = _batch([each.observe(row) for each, row in zip(episodes, raw, strict=True)])
        for index, stage in enumerate(self._stages):
            seen, memories[index] = stage(seen, memories[index], starting)
        masks = {}
        if self._masks:
            masks["action_masks"] = _masks_of(self._masks, raw, self.model.action_space)
        elif self._asks_wrappers:
            masks["action_masks"] = np.stack([episode.masks() for episode in episodes])
        actions, own = self.model.predict(seen, own, starting, deterministic, **masks)
        if template:
            actions = np.array([each.act(a) for each, a in zip(episodes, actions, strict=True)])
        return actions[0] if given.ndim == 1 else actions, (episodes, memories, own)


def _batch(observations: list[Any]) -> Any:
    if isinstance(observations[0], dict):
        return {key: _batch([each[key] for each in observations]) for key in observations[0]}
    return np.stack(observations)


def _masks_of(function: Masks, raw: Array, actions: Any) -> Array:
    """One by one if it can: a function for one observation may scramble a batch with no error."""
    size = int(actions.n) if isinstance(actions, spaces.Discrete) else 0
    size = size or int(np.sum(getattr(actions, "nvec", 2 * actions.shape[0])))
    try:
        function(raw[0])
    except (IndexError, ValueError, TypeError):
        masks = np.asarray(function(raw), np.bool_)
    else:
        masks = np.array([function(row) for row in raw], np.bool_)
    if masks.shape[:1] != (len(raw),) or masks.size != len(raw) * size:
        raise UserError(
            f"masks must give {size} flags for each observation, as the action space {actions} "
            f"needs. For {len(raw)} it gives shape {masks.shape}."
        )
    return masks.reshape(len(raw), size)


def _check_env(model: Any, env: Any, stack: list[Any], single: Any) -> None:
    """Refuse an env that, by what the model has kept, is not wrapped as in its training."""
    if stack and (sign := sb3.hidden_wrapper_sign(stack[-1])):
        raise UserError(
            f"{sign}, out of from_sb3's reach. Pass an env in this process, such as a DummyVecEnv "
            "with the same Gymnasium wrappers, or write a policy whose predict does their work."
        )
    for kind in ("observation", "action") if env is not None else ():
        ours, its = getattr(model, f"{kind}_space"), getattr(env, f"{kind}_space")
        if ours != its:
            raise UserError(
                f"the model's {kind} space is {ours}, and the env's {its}. {sb3.REMEDY}"
            )
    scalers = [layer for layer in sb3.normalisers(stack) if layer.norm_obs]
    statistics = [getattr(layer, "obs_rms", None) for layer in (*scalers, *layers(single))]
    if getattr(model, "num_timesteps", 0) and any(getattr(s, "count", 1) < 1 for s in statistics):
        raise UserError(f"the env's normaliser is new, and has no statistics. {sb3.REMEDY}")
    if sign := _unexplained(model, stack, single, bool(scalers)):
        raise UserError(f"the env is not wrapped as in the model's training: {sign}. {sb3.REMEDY}")


def _unexplained(model: Any, stack: list[Any], single: Any, scales: bool) -> str | None:
    inner = single.unwrapped if isinstance(single, gymnasium.Env) else single
    layout = vars(inner).get("layout") if inner else None
    stacked = any(isinstance(layer, VecFrameStack) for layer in stack)
    wrapped = isinstance(single, gymnasium.Env) and meddling_wrapper(single)

    def is_raw(seen: Any) -> bool:
        """Of stacked frames, the newest."""
        flat = seen.reshape(len(seen), -1) if isinstance(seen, np.ndarray) else None
        width = ((inner or model).observation_space.shape or [0])[0]
        return flat is not None and sb3.looks_raw(flat[:, -width:], layout)

    last = getattr(model, "_last_obs", None)
    if sb3.lost_its_normaliser(model, stack) and not is_raw(last):
        return "the model was trained behind VecNormalize"
    if not (scales or stacked or wrapped):
        return sb3.saved_sign(model, layout)
    if scales and is_raw(last):
        return "the model's observations were not normalised"
    before = getattr(model, "_last_original_obs", None) if scales else last
    if not wrapped and before is not None and not is_raw(before):
        return "the last observations that it saw went through another wrapper"
    return None
