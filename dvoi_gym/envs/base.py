"""What the single and the vector environment share."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from gymnasium import Env, spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import VectorEnv

from dvoi_gym.envs.actions import ActionType, action_space
from dvoi_gym.scenario import ScenarioSource, load_scenario
from dvoi_gym.simulator import Simulator, records
from dvoi_gym.simulator.observation import BOUND
from dvoi_gym.support.errors import checked_choice

if TYPE_CHECKING:
    from dvoi_gym.rendering import Renderer

Reward = Literal["excess", "total"]

RENDER_MODES = ("rgb_array", "human")
RENDER_FPS = 10

_REWARD_ROWS = {"excess": records.EXCESS_REWARD, "total": records.TOTAL_REWARD}


def render_metadata(**more: Any) -> dict[str, Any]:
    return {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS, **more}


def own_seed(env: Env[Any, Any] | VectorEnv[Any, Any, Any]) -> int:
    """The seed of an unseeded run: `np_random_seed`, or a draw from a generator that a user set."""
    seed = env.np_random_seed
    return seed if seed is not None and seed >= 0 else int(env.np_random.integers(2**63))


class SimulatedEnv:
    """Checks the arguments, and holds the scenario, its layout, its simulator and its renderer."""

    render_mode: str | None
    _simulator_type = Simulator
    _renderer: "Renderer | None" = None

    def _set_up(
        self,
        scenario: ScenarioSource,
        size: int,
        reward: Reward,
        action_type: ActionType,
        render_mode: str | None,
    ) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """Returns one episode's observation space and action space."""
        checked_choice("reward", reward, _REWARD_ROWS)
        checked_choice("render_mode", render_mode, (None, *RENDER_MODES))
        self.scenario = load_scenario(scenario)
        actions = action_space(action_type, len(self.scenario.links))
        self.simulator = self._simulator_type(self.scenario, size)
        self.layout = self.simulator.layout
        self.render_mode = render_mode
        self._reward_row = _REWARD_ROWS[reward]
        self._discrete = action_type == "discrete"
        self._media = bool(self.scenario.media)
        self._started = False
        return spaces.Box(-BOUND, BOUND, (self.layout.size,), np.float32), actions

    def _frame(self, episode: int) -> Any:
        if not self._started:
            raise ResetNeeded("call reset() before render()")
        if self._renderer is None:
            from dvoi_gym.rendering import Renderer

            self._renderer = Renderer(self.simulator, self.render_mode == "human", RENDER_FPS)
        return self._renderer.render(episode)

    def _close_renderer(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    def _reset_needed(self) -> ResetNeeded:
        if not self._started:
            return ResetNeeded("call reset() before step()")
        steps = self.scenario.horizon
        return ResetNeeded(f"the episode ended after {steps} steps; call reset() before step()")

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_renderer": None}
