"""One network for all links, trained through SuperSuit. Needs `train`, `marl` and supersuit.

python examples/supersuit_ppo.py [STEPS]
"""

import sys

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import dvoi_baselines
import dvoi_gym
from dvoi_gym.marl import joint_policy, parallel_env

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 40_000

env = supersuit.pad_observations_v0(parallel_env("pendulum", bounded_reward=True))
envs = supersuit.pettingzoo_env_to_vec_env_v1(env)
envs = supersuit.concat_vec_envs_v1(envs, 16, base_class="stable_baselines3")

# SuperSuit's VecEnv cannot take PPO's `seed`. Seed 0 is left for evaluation.
set_random_seed(1)
envs.venv.reset(seed=1)
model = PPO(
    "MlpPolicy",
    envs,
    n_steps=64,
    batch_size=512,
    n_epochs=10,
    gamma=0.95,
    gae_lambda=0.9,
    ent_coef=0.01,
    learning_rate=lambda remaining: 3e-3 * max(remaining, 0),
)
model.learn(steps)

policies = {
    "dvoi": dvoi_baselines.make("dvoi", "pendulum"),
    "ppo": joint_policy("pendulum", model),
    "rival": dvoi_baselines.make("threshold", "pendulum"),  # the best distributed baseline
}
for name, result in dvoi_gym.compare("pendulum", policies, episodes=2000, seed=0).items():
    print(f"{name}: {result.excess_cost:.0f} ± {result.excess_ci95:.0f} ({result.information})")
