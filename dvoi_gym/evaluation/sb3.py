"""Tell whether a Stable-Baselines3 model may be given raw observations, without importing SB3.

A live model has its environment. A saved one keeps its spaces, the last observations that it was
given (`_last_obs`), and those that went into `VecNormalize` (`_last_original_obs`).
"""

import inspect
from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium import ActionWrapper, ObservationWrapper, spaces, wrappers

from dvoi_gym.evaluation.policy import warn
from dvoi_gym.evaluation.wrapped import meddling_wrapper
from dvoi_gym.lqg import design
from dvoi_gym.simulator.observation import BOUND, ObservationLayout
from dvoi_gym.support.arrays import Array
from dvoi_gym.support.errors import UserError

REMEDY = (
    "Pass dvoi_agents.from_sb3(model, env), where env is wrapped as in training; for a saved "
    "model, restore its statistics with VecNormalize.load(path, venv)."
)
SHAPE_ADVICE = (
    "A model that was trained on stacked frames or behind other wrappers needs "
    "dvoi_agents.from_sb3(model, env), and one that was trained on the PettingZoo environment, "
    "as through SuperSuit, needs dvoi_gym.marl.joint_policy(scenario, model). Otherwise it was "
    "made for another scenario."
)
MASKS_ADVICE = (
    "Pass dvoi_agents.from_sb3(model, masks=function), where the function gives the masks for raw "
    "observations."
)

_LIBRARIES = ("stable_baselines3.", "sb3_contrib.", "sbx.")
_MOST_ROWS = 64


def model_behind(policy: Any) -> Any:
    """The model whose own `predict` this policy has, or None. A user's `predict` is trusted."""
    predict = getattr(policy, "predict", None)
    native = (getattr(predict, "__module__", None) or "").startswith(_LIBRARIES)
    return getattr(predict, "__self__", None) if native else None


def check_model(model: Any, width: int, layout: ObservationLayout | None) -> None:
    """Refuse a model that would misread raw observations. An agent's view has no `layout`."""
    if takes_masks(model):
        raise UserError(f"this model takes action masks, and would go without. {MASKS_ADVICE}")
    stack = vec_layers(getattr(model, "env", None))
    sign = _live_sign(stack)
    if lost_its_normaliser(model, stack) and not looks_raw(model._last_obs, None):
        sign = "it was trained behind VecNormalize, whose statistics are not in the model"
    check_input(model, width, layout, sign)


def check_input(
    model: Any, width: int, layout: ObservationLayout | None, sign: str | None = None
) -> None:
    if model.observation_space.shape != (width,):
        raise UserError(
            f"this model takes observations of {described(model.observation_space)}, and the "
            f"scenario's have shape ({width},). {SHAPE_ADVICE}"
        )
    if sign := sign or saved_sign(model, layout):
        raise UserError(
            f"this model was not trained on the raw environment, so its score would be wrong: "
            f"{sign}. {REMEDY}"
        )
    if layout and (seen := last_seen(model)) is not None and not _gains_fit(seen, layout):
        warn(
            "this model's last observations in training do not fit the scenario's plants. It was "
            f"trained on other plants, or behind a wrapper that this score leaves out. {REMEDY}"
        )


def described(space: Any) -> str:
    return f"shape {space.shape}" if space.shape else f"type {type(space).__name__}"


def takes_masks(model: Any) -> bool:
    return "action_masks" in inspect.signature(model.predict).parameters


def vec_layers(env: Any) -> list[Any]:
    """A `VecEnv`'s wrappers, outermost first, and then what they wrap."""
    return [] if env is None else [env, *vec_layers(vars(env).get("venv"))]


def normalisers(stack: list[Any]) -> list[Any]:
    return [layer for layer in stack if "norm_obs" in vars(layer)]


def last_seen(model: Any) -> Any:
    """Loading with an environment drops `_last_obs`, but not `_last_original_obs`."""
    seen = getattr(model, "_last_obs", None)
    return getattr(model, "_last_original_obs", None) if seen is None else seen


def lost_its_normaliser(model: Any, stack: list[Any]) -> bool:
    """An off-policy model keeps `_last_original_obs` in any case; others only behind one."""
    kept = getattr(model, "_last_original_obs", None) is not None
    return kept and not hasattr(model, "replay_buffer") and not normalisers(stack)


def saved_sign(model: Any, layout: ObservationLayout | None) -> str | None:
    """What shows, even after saving, that the model's input was not raw."""
    seen, space = last_seen(model), model.observation_space
    raw = seen is not None and looks_raw(seen, layout)
    if seen is not None and not raw:
        return "the last observations that it saw are not raw ones"
    if not isinstance(space, spaces.Box):
        return f"its observation space is a {type(space).__name__}"
    if layout and not _acts_on(model.action_space, len(layout.scenario.links)):
        return f"its action space, {model.action_space}, is not one of the scenario's"
    narrower = (space.low > -BOUND).any() or (space.high < BOUND).any()
    wider = (space.low < -BOUND).any() or (space.high > BOUND).any()
    if narrower or (wider and not raw):
        return f"its observations lie in [{space.low.min():g}, {space.high.max():g}]"
    return None


def looks_raw(seen: Any, layout: ObservationLayout | None) -> bool:
    """Tests what holds whatever the plants and the horizon: steps are whole, gains not negative."""
    if not isinstance(seen, np.ndarray) or seen.ndim != 2 or seen.shape[1] < 2:
        return False
    rows = seen.astype(np.float64)
    time, left = rows[:, ObservationLayout.time], rows[:, ObservationLayout.steps_left]
    if not (_whole_steps(left) and (left > 0).all() and ((time >= 0) & (time < 1)).all()):
        return False
    left = np.rint(np.expm1(left))
    step = np.rint(time * left / (1 - time))
    if not np.allclose(step / (step + left), time, rtol=1e-5, atol=0):
        return False
    if layout is None:
        return True
    ages, lags, gains = rows[:, layout.age], rows[:, layout.lag], rows[:, layout.gain]
    return _whole_steps(ages) and _whole_steps(lags) and bool((gains >= 0).all())


def hidden_wrapper_sign(base: Any) -> str | None:
    """Wrappers that matter in the workers of a `SubprocVecEnv`, or inside SuperSuit's `VecEnv`."""

    def has(*kinds: type) -> bool:
        return any(any(base.env_is_wrapped(kind)) for kind in kinds)

    if "remotes" in vars(base) and not (base.closed or base.waiting):
        with suppress(OSError, EOFError):
            if (has(ObservationWrapper) and not has(wrappers.FlattenObservation)) or (
                has(ActionWrapper) and not has(wrappers.StickyAction)
            ):
                return "wrappers in its workers change observations or actions"
    layer = vars(base).get("vec_envs", [None])[0]
    while layer is not None:
        if type(layer).__name__.startswith(("frame_skip", "shared_wrapper")):
            return "a SuperSuit wrapper skips, stacks or delays its steps"
        inside = (vars(layer).get(name) for name in ("par_env", "aec_env", "env"))
        layer = next((each for each in inside if each is not None), None)
    return None


def _live_sign(stack: list[Any]) -> str | None:
    if any(layer.norm_obs for layer in normalisers(stack)):
        return "VecNormalize scales its observations"
    for base in stack[-1:]:
        if sign := hidden_wrapper_sign(base):
            return sign
        for env in vars(base).get("envs", ())[:1]:
            if name := meddling_wrapper(env):
                return f"the wrapper {name} changes its observations or actions"
    return None


def _acts_on(space: Any, links: int) -> bool:
    if isinstance(space, spaces.Discrete):
        return bool(space.n == 2**links)
    return space in (spaces.MultiBinary(links), spaces.MultiDiscrete([2] * links))


def _whole_steps(columns: Array) -> bool:
    if not ((columns >= 0) & (columns < BOUND)).all():
        return False
    return np.allclose(np.log1p(np.rint(np.expm1(columns))), columns, rtol=1e-6, atol=0)


def _gains_fit(seen: Array, layout: ObservationLayout) -> bool:
    """Whether each gain is the one that its mismatch has in this scenario, up to rounding."""
    scenario, seen = layout.scenario, seen[:_MOST_ROWS].astype(np.float64)
    steps = scenario.horizon - np.rint(np.expm1(seen[:, layout.steps_left])).astype(np.int64)
    if (steps != layout.step_of(seen)).any():
        return True  # another horizon has other scales
    designs, gains = design(scenario), layout.gain_of(seen)
    for index, link in enumerate(scenario.links):
        root = designs[link.loop].gain_root(link.delay_to_controller)[steps]
        terms = root * layout.mismatch_of(seen, index)[:, None]
        expected = np.square(terms.sum(axis=2)).sum(axis=1)
        slack = 1e-3 * (np.square(terms).sum(axis=(1, 2)) + layout.gain_scale[index])
        if ((np.abs(gains[:, index] - expected) > slack) & (expected < 1e20)).any():
            return False
    return True
