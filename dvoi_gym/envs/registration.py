"""Environment ids."""

from typing import Any

import gymnasium
from gymnasium.envs.registration import ENV_ID_RE

from dvoi_gym.envs.single import SchedulingEnv
from dvoi_gym.envs.spec import scenario_data
from dvoi_gym.scenario import BUILTIN_NAMES, ScenarioSource, load_scenario
from dvoi_gym.support.errors import UserError


def register(id: str, scenario: ScenarioSource, **kwargs: Any) -> None:
    """Register a scenario under your own id, for `gymnasium.make` and `gymnasium.make_vec`.

    The scenario is read now and kept in the registry, so later changes to its file or to the
    working directory have no effect. `kwargs` are defaults for `SchedulingEnv`'s other arguments.
    """
    # `gymnasium.make` takes what precedes a colon for a module, and would never find such an id.
    if not isinstance(id, str) or ":" in id or not ENV_ID_RE.fullmatch(id):
        raise UserError(f"{id!r} is not an environment id; write it like 'lab/Crane-v0'")
    loaded = load_scenario(scenario)
    SchedulingEnv(loaded, **kwargs)  # a wrong argument fails here, not in some worker
    _register(id, scenario=scenario_data(loaded), **kwargs)


def register_builtins() -> None:
    for name in BUILTIN_NAMES:
        _register(f"dvoi/{name.capitalize()}-v0", scenario=name)
    _register("dvoi/Custom-v0", scenario="pendulum")


def _register(id: str, **kwargs: Any) -> None:
    gymnasium.register(
        id,
        entry_point="dvoi_gym.envs.single:SchedulingEnv",
        vector_entry_point="dvoi_gym.envs.vector:SchedulingVectorEnv",
        kwargs=kwargs,
    )
