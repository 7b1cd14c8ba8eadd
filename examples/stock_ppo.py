"""Stock PPO: Stable-Baselines3's MlpPolicy on the raw observation. Needs the `train` extra.

The rows to compare your own algorithm with, at a budget of 1,000,000 steps. By default one agent
sees every link. With `--distributed` each link is an agent of the PettingZoo environment (`marl`
extra), all share one network, and a step is one agent's decision. In this folder:

python stock_ppo.py congested --seed 0
dvoi benchmark --scenario congested --policy 'stock_ppo:load:runs/stock-ppo/{scenario}/seed-*.zip'

`--policy stock_ppo:load` takes seed 0 alone, and works in `dvoi compare` too. The distributed
models go to runs/stock-ppo-distributed, and `stock_ppo:load_distributed` loads them.
"""

import argparse
import math
import time
from pathlib import Path

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

import dvoi_agents
import dvoi_gym

BUDGET = 1_000_000
ENVS, AGENTS_AT_ONCE = 50, 100
ROLLOUT = 80

torch.set_num_threads(1)


def train(scenario, seed=0, steps=BUDGET, distributed=False):
    """The model after `steps`, rounded up to whole rollouts. No checkpoint is picked."""
    if distributed:
        envs = Agents(scenario)
    else:
        envs = dvoi_agents.SchedulingVecEnv(scenario, ENVS, bounded_reward=True)
    model = PPO(
        "MlpPolicy",
        envs,
        n_steps=ROLLOUT,
        batch_size=ROLLOUT * envs.num_envs // 4,
        n_epochs=5,
        gamma=0.95,
        gae_lambda=0.9,
        ent_coef=0.01,
        learning_rate=2e-3,
        # Environment i takes this seed + i: no other run's episodes, and none of an evaluation's.
        seed=1_000_000 + envs.num_envs * seed,
        device="cpu",
    )
    return model.learn(steps)


class Agents(VecEnv):
    """The agents of several PettingZoo environments, each as a sub-environment."""

    def __init__(self, scenario):
        from dvoi_gym.marl import parallel_env

        agents = len(scenario.links)
        # Where loops do not contend, each one's own cost has the same optimum, with less noise.
        coupled = scenario.media or any(hop.capacity for hop in scenario.hops)
        self.games = [
            parallel_env(scenario, bounded_reward=True, reward_scope="team" if coupled else "loop")
            for _ in range(math.ceil(AGENTS_AT_ONCE / agents))
        ]
        self.names = self.games[0].possible_agents
        self.width = max(space.shape[0] for space in self.games[0].observation_spaces.values())
        space = Box(-np.inf, np.inf, (self.width + agents,))
        super().__init__(agents * len(self.games), space, Discrete(2))

    def reset(self):
        pairs = zip(self.games, self._seeds, strict=False)
        observations = [game.reset(seed=seed)[0] for game, seed in pairs]
        self._reset_seeds()
        return self._rows(observations)

    def step_async(self, actions):
        self.actions = actions.reshape(len(self.games), -1).tolist()

    def step_wait(self):
        steps = [
            game.step(dict(zip(self.names, actions, strict=True)))
            for game, actions in zip(self.games, self.actions, strict=True)
        ]
        observations, rewards, *_ = zip(*steps, strict=True)
        ended = not self.games[0].agents  # episodes are equally long
        return (
            self.reset() if ended else self._rows(observations),
            np.array([each[name] for each in rewards for name in self.names]),
            np.full(self.num_envs, ended),
            [{}] * self.num_envs,
        )

    def _rows(self, observations):
        padded = np.zeros((self.num_envs, self.width), np.float32)
        views = (each[name] for each in observations for name in self.names)
        for row, view in zip(padded, views, strict=True):
            row[: len(view)] = view
        return with_identity(padded, len(self.names))

    def get_attr(self, name, indices=None):
        return [getattr(game, name) for game in self.games for _ in self.names]

    set_attr = env_method = env_is_wrapped = close = None  # PPO calls none of these


class SharedNetwork:
    """For `joint_policy`, which pads the observations as `Agents` does."""

    def __init__(self, model, agents):
        self.model, self.agents = model, agents

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        rows = with_identity(observation, self.agents)
        return self.model.predict(rows, deterministic=deterministic)


def with_identity(rows, agents):
    """The agents take turns in `rows`. Each gets its one-hot code, so that they can differ."""
    return np.hstack([rows, np.tile(np.eye(agents, dtype=np.float32), (len(rows) // agents, 1))])


def load(scenario, path=None):
    """A factory for `--policy`. Loading an SB3 file can run code, so load only your own."""
    path = Path(path or default_path(scenario, seed=0))
    if not path.is_file():
        raise dvoi_gym.UserError(f"there is no model {path}; train one with stock_ppo.py")
    return PPO.load(path, device="cpu")


def load_distributed(scenario, path=None):
    from dvoi_gym.marl import joint_policy

    model = load(scenario, path or default_path(scenario, seed=0, distributed=True))
    return joint_policy(scenario, SharedNetwork(model, len(scenario.links)))


def default_path(scenario, seed, distributed=False):
    folder = "stock-ppo-distributed" if distributed else "stock-ppo"
    return Path("runs", folder, scenario.name, f"seed-{seed}.zip")


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Train stock PPO on one scenario, and save it.")
    parser.add_argument("scenario", help="a built-in name, or a TOML or JSON file")
    parser.add_argument("--seed", type=int, default=0, help="the training seed (default: 0)")
    parser.add_argument("--distributed", action="store_true", help="make each link an agent")
    parser.add_argument("--steps", type=int, default=BUDGET, help=f"default: {BUDGET:,}")
    parser.add_argument("--out", type=Path, help="default: runs/stock-ppo/SCENARIO/seed-SEED.zip")
    given = parser.parse_args(arguments)
    if not 0 <= given.seed < 10**7 or given.steps < 1:
        parser.error("--seed must be from 0 to 9,999,999, and --steps 1 or more")
    try:
        scenario = dvoi_gym.load_scenario(given.scenario)
        out = given.out or default_path(scenario, given.seed, given.distributed)
        out = out if out.suffix == ".zip" else Path(f"{out}.zip")
        if out.exists():
            parser.error(f"{out} exists. Move it away, or choose another --out.")
        out.parent.mkdir(parents=True, exist_ok=True)
    except (dvoi_gym.UserError, OSError) as error:
        parser.error(str(error))

    start = time.process_time()
    model = train(scenario, given.seed, given.steps, given.distributed)
    model.save(out)
    print(f"Saved {out}: {model.num_timesteps:,} steps, {time.process_time() - start:.0f} s of CPU")


if __name__ == "__main__":
    main()
