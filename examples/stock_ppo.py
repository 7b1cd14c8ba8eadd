"""Stock PPO: Stable-Baselines3's MlpPolicy on the raw observation. Needs the `train` extra.

The row to compare your own algorithm with, at a budget of 1,000,000 steps. In this folder:

python stock_ppo.py congested --seed 0
dvoi benchmark --scenario congested --policy 'stock_ppo:load:runs/stock-ppo/{scenario}/seed-*.zip'

`--policy stock_ppo:load` takes seed 0 alone, and works in `dvoi compare` too.
"""

import argparse
import time
from pathlib import Path

import torch
from stable_baselines3 import PPO

import dvoi_agents
import dvoi_gym

BUDGET = 1_000_000
ENVS = 50

torch.set_num_threads(1)


def train(scenario, seed=0, steps=BUDGET):
    """The model after `steps`, rounded up to whole rollouts of 4,000. No checkpoint is picked."""
    model = PPO(
        "MlpPolicy",
        dvoi_agents.SchedulingVecEnv(scenario, ENVS, bounded_reward=True),
        n_steps=80,
        batch_size=1000,
        n_epochs=5,
        gamma=0.95,
        gae_lambda=0.9,
        ent_coef=0.01,
        learning_rate=2e-3,
        # Environment i takes this seed + i: no other run's episodes, and none of an evaluation's.
        seed=1_000_000 + ENVS * seed,
        device="cpu",
    )
    return model.learn(steps)


def load(scenario, path=None):
    """A factory for `--policy`. Loading an SB3 file can run code, so load only your own."""
    path = Path(path or default_path(scenario, seed=0))
    if not path.is_file():
        raise dvoi_gym.UserError(f"there is no model {path}; train one with stock_ppo.py")
    return PPO.load(path, device="cpu")


def default_path(scenario, seed):
    return Path("runs", "stock-ppo", scenario.name, f"seed-{seed}.zip")


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Train stock PPO on one scenario, and save it.")
    parser.add_argument("scenario", help="a built-in name, or a TOML or JSON file")
    parser.add_argument("--seed", type=int, default=0, help="the training seed (default: 0)")
    parser.add_argument("--steps", type=int, default=BUDGET, help=f"default: {BUDGET:,}")
    parser.add_argument("--out", type=Path, help="default: runs/stock-ppo/SCENARIO/seed-SEED.zip")
    given = parser.parse_args(arguments)
    if not 0 <= given.seed < 10**7 or given.steps < 1:
        parser.error("--seed must be from 0 to 9,999,999, and --steps 1 or more")
    try:
        scenario = dvoi_gym.load_scenario(given.scenario)
        out = given.out or default_path(scenario, given.seed)
        out = out if out.suffix == ".zip" else Path(f"{out}.zip")
        if out.exists():
            parser.error(f"{out} exists. Move it away, or choose another --out.")
        out.parent.mkdir(parents=True, exist_ok=True)
    except (dvoi_gym.UserError, OSError) as error:
        parser.error(str(error))

    start = time.process_time()
    model = train(scenario, given.seed, given.steps)
    model.save(out)
    print(f"Saved {out}: {model.num_timesteps:,} steps, {time.process_time() - start:.0f} s of CPU")


if __name__ == "__main__":
    main()
