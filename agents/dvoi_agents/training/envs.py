"""The environments that Stable-Baselines3 learns in: one agent per link, or one for all."""

import time
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from dvoi_agents.scheduling.bidding import LEAST_ASK, Bidding
from dvoi_agents.scheduling.features import ALL, Features
from dvoi_agents.scheduling.network import Network
from dvoi_agents.training.auction import add_air_rents, rents
from dvoi_agents.training.rewards import LinkCosts, route_prices
from dvoi_agents.vec_env import BatchVecEnv
from dvoi_gym.envs import SchedulingVectorEnv
from dvoi_gym.envs.actions import action_space, requests_of
from dvoi_gym.scenario import Scenario
from dvoi_gym.simulator.observation import ObservationLayout
from dvoi_gym.support.arrays import Array, Flags, Floats
from dvoi_gym.wrappers import bounded

# A link's columns: its features, then these. The ask is what its bid has to exceed.
RENT, LOG_GAIN, LOG_ASK, KIND = range(-4, 0)
COLUMNS = ALL + 4
"""Per link, beside `Features.extra`."""

REWARD_SCALE = 0.3
"""The reward for a cost of one unit is this much lower."""

_LINEAR_UNITS = 30.0
"""Beyond this many units, a step's cost is compressed."""

_PHASES = 8
_LONGEST_WARM_UP = 1000

# Stable-Baselines3 only reads these, and building one per link and step would be slow.
_NO_INFO: dict[str, Any] = {}


class TrainingEnv(BatchVecEnv):
    """Episodes at staggered steps, with features for observations and a bounded reward.

    Attributes:
        start: Unless it is dVoI, the untrained scheduler. It sets the scale and spreads episodes.
        network: The policy's current network, which gives the bids for the rents.
        seconds: Processor time spent here, but for that network's.
        steps_counted: The steps, summed over the episodes, that `take_use` would average.
    """

    def __init__(
        self, scenario: Scenario, simulated: Scenario, episodes: int, rule: bool = False
    ) -> None:
        self.batch = SchedulingVectorEnv(episodes, simulated, autoreset_mode="disabled")
        self.scenario = scenario
        self.layout: ObservationLayout = self.batch.layout
        real = ObservationLayout(scenario) if simulated is not scenario else self.layout
        self.features, self.bidding = Features(self.layout, rule), Bidding(real, rule)
        self.width = self.features.extra + COLUMNS
        self.pays_rents = bool(self.bidding.slots.contended or (rule and scenario.media))
        self.start: Callable[[Array], Flags] | None = None
        self.network: Network | None = None
        self.first_seed = 0
        self.seconds = 0.0
        self._requests_counted, self.steps_counted = np.zeros(len(scenario.hops)), 0
        self._rents = np.zeros((len(scenario.links), episodes))

    def set_prices(self, prices: Floats, thresholds: Floats) -> None:
        self.batch.simulator.prices = prices
        self._thresholds = thresholds[:, None]

    def measure_costs(self) -> None:
        """Take the rewards' offset and unit from the starting policy, so that any scale will do."""
        prices = route_prices(self.scenario, self.batch.simulator.prices)
        rough = self._per_agent(prices + self.layout.gain_scale)
        means = [np.minimum(costs, 1e3 * rough).mean(axis=1) for costs in self._warm_up()]
        self._usual_cost = self._shared(np.mean(means, axis=0))
        self._unit = self._usual_cost + rough / 2

    def take_use(self) -> Floats:
        """Each hop's requests per episode, since the last call."""
        use = self._requests_counted * self.scenario.horizon / self.steps_counted
        self._requests_counted, self.steps_counted = np.zeros_like(use), 0
        return use

    def reset(self) -> Array:
        start = time.thread_time()
        for _ in self._warm_up():
            pass
        self.take_use()  # the warm-up's requests are not the policy's
        columns = self._columns()
        self.seconds += time.thread_time() - start
        return columns

    def step_wait(self) -> VecEnvStepReturn:
        start = time.thread_time()
        costs, ended = self._advance(self._requests())
        limit = _LINEAR_UNITS * self._unit
        rewards = REWARD_SCALE * (self._usual_cost - limit * bounded(costs / limit)) / self._unit
        dones = np.tile(ended, len(costs))
        columns = self._columns()
        self.seconds += time.thread_time() - start
        return columns, rewards.astype(np.float32).ravel(), dones, [_NO_INFO] * self.num_envs

    @abstractmethod
    def _requests(self) -> Array:
        """The actions as [episode, link]."""

    @abstractmethod
    def _costs(self, rewards: Floats) -> Floats:
        """The last step's costs as [agent, episode]."""

    @abstractmethod
    def _per_agent(self, values: Floats) -> Floats:
        """From a cost per link to [agent, 1]."""

    @abstractmethod
    def _shared(self, values: Floats) -> Floats:
        """From a cost per agent to [agent, 1], equal for agents that the network confuses."""

    @abstractmethod
    def _rows(self, columns: Array) -> Array:
        """From [column, link, episode] to one row per sub-environment."""

    def _warm_up(self) -> Iterator[Floats]:
        """Start afresh and spread the episodes over the horizon, so each rollout sees all of it."""
        self._show(self.batch.reset(seed=self.first_seed)[0])
        steps = min(self.scenario.horizon, _LONGEST_WARM_UP)
        episodes = self.batch.num_envs
        restarts = np.arange(episodes) * _PHASES // episodes * steps // _PHASES
        for step in range(1, steps + 1):
            thresholds = self._thresholds[:, 0]
            bids = self.bidding.gains(self._observations, thresholds)
            self._rents = rents(bids.T - self._thresholds, self.bidding.slots)
            if self.start:
                requests = self.start(self._observations)
            else:
                requests = self.bidding.requests(self._observations, bids, thresholds, 1.0)
            yield self._advance(requests, restarts == step)[0]

    def _advance(self, requests: Array, cut: Flags | bool = False) -> tuple[Floats, Flags]:
        observations, rewards, ended, _, info = self.batch.step(requests)
        costs = self._costs(rewards)
        self._requests_counted += info["transmissions"].sum(axis=0)
        self.steps_counted += len(ended)
        if (restarting := ended | cut).any():
            observations, _ = self.batch.reset(options={"reset_mask": restarting})
        self._show(observations)
        return costs, ended

    def _show(self, observations: Array) -> None:
        self._observations = observations
        self._gains = np.ascontiguousarray(self.layout.gain_of(observations).T)

    def _columns(self) -> Array:
        gains = self.bidding.gains(self._observations, self._thresholds[:, 0])
        features = self.features(self._observations, self.features.extra + ALL, gains)
        if self.pays_rents and self.network is not None:
            start = time.thread_time()
            corrections = self.network(features, self.features.kinds)
            self.seconds -= time.thread_time() - start
            surplus = gains.T * np.exp(corrections) - self._thresholds
            self._rents = rents(surplus, self.bidding.slots)
            if self.bidding.rule and self.scenario.media:
                kept = self.bidding.rule.fitted(surplus.T).T
                add_air_rents(self._rents, surplus, kept, self.scenario)
        scale = self.layout.gain_scale[:, None]
        asks = np.maximum(self._thresholds + self._rents, LEAST_ASK * scale)
        columns = np.empty((self.width, *self._gains.shape), np.float32)
        columns[:RENT] = features
        columns[RENT] = np.minimum(np.log1p(self._rents / self._unit), 5)
        columns[LOG_GAIN] = np.log(np.maximum(gains.T, 1e-30 * scale) / self._unit)
        columns[LOG_ASK] = np.log(asks / self._unit)
        columns[KIND] = self.features.kinds[:, None]
        return self._rows(columns)


class DistributedEnv(TrainingEnv):
    """Each link of each episode is a sub-environment, and pays `LinkCosts`.

    Rents stand in for the capacities. An exploring link may take a slot that it did not win, and
    pays for that, without spoiling the winners' packets.
    """

    def __init__(self, scenario: Scenario, num_envs: int, discrete: bool) -> None:
        links = len(scenario.links)
        episodes = -(-num_envs // links)
        unlimited = scenario.replace(hops=[hop.replace(capacity=None) for hop in scenario.hops])
        super().__init__(scenario, unlimited, episodes)
        self._link_costs = LinkCosts(scenario)
        BatchVecEnv.__init__(self, episodes * links, *_spaces(1, self.width, discrete))

    def _requests(self) -> Array:
        return self._actions.reshape(-1, self.batch.num_envs).T

    def _costs(self, rewards: Floats) -> Floats:
        return self._link_costs(self.batch.simulator, self._gains, self._rents)

    def _per_agent(self, values: Floats) -> Floats:
        return values[:, None]

    def _shared(self, values: Floats) -> Floats:
        kinds = self.features.kinds
        means: Floats = np.bincount(kinds, values) / np.bincount(kinds)
        return means[kinds, None]

    def _rows(self, columns: Array) -> Array:
        return np.ascontiguousarray(columns.reshape(self.width, -1).T)


class CentralisedEnv(TrainingEnv):
    """The plain environment: one agent sets every link's bit, and pays the whole excess cost."""

    def __init__(
        self, scenario: Scenario, num_envs: int, discrete: bool, rule: bool = False
    ) -> None:
        super().__init__(scenario, scenario, num_envs, rule)
        self._discrete = discrete
        BatchVecEnv.__init__(self, num_envs, *_spaces(len(scenario.links), self.width, discrete))

    def _requests(self) -> Array:
        return requests_of(self._actions, self._gains.T.shape, self._discrete)

    def _costs(self, rewards: Floats) -> Floats:
        return -rewards[None]

    def _per_agent(self, values: Floats) -> Floats:
        return self._shared(np.array([np.linalg.norm(values)]))

    def _shared(self, values: Floats) -> Floats:
        return values[:, None]

    def _rows(self, columns: Array) -> Array:
        return columns.transpose(2, 1, 0).reshape(self.num_envs, -1)


class TeamEnv(CentralisedEnv):
    """The real channel, for distributed links of which some are radios. All pay for all.

    A radio's own cost would ignore the packets that it destroys. One agent sets every bit, but
    each bit depends only on what its own link reads.
    """

    def __init__(self, scenario: Scenario, num_envs: int, discrete: bool) -> None:
        super().__init__(scenario, -(-num_envs // len(scenario.links)), discrete)
        self._link_costs = LinkCosts(scenario)
        self._sensors = [index for index, link in enumerate(scenario.links) if not link.position]

    def _costs(self, rewards: Floats) -> Floats:
        costs = self._link_costs(self.batch.simulator, self._gains, np.zeros(1))
        total: Floats = costs[self._sensors].sum(axis=0, keepdims=True)
        return total


def _spaces(links: int, width: int, discrete: bool) -> tuple[spaces.Box, spaces.Space[Any]]:
    observations = spaces.Box(-np.inf, np.inf, (links * width,), np.float32)
    return observations, action_space("discrete" if discrete else "multibinary", links)
