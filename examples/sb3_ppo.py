"""Stock Stable-Baselines3 PPO on the pendulum, beside the baselines. Needs the `train` extra.

python examples/sb3_ppo.py [STEPS]
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import dvoi_baselines
import dvoi_gym
from dvoi_gym.wrappers import BoundedReward

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 150_000

envs = make_vec_env("dvoi_gym:dvoi/Pendulum-v0", n_envs=32, wrapper_class=BoundedReward)
model = PPO(
    "MlpPolicy",
    envs,
    n_steps=64,
    batch_size=512,
    n_epochs=5,
    gamma=0.95,
    gae_lambda=0.9,
    ent_coef=0.01,
    learning_rate=2e-3,
    seed=1,  # training takes the seeds 1 to 32, and leaves seed 0 for evaluation
)
model.learn(steps)

# This model sees every link, so its fair rival is the centralised baseline, and not dVoI.
policies = {
    "dvoi": dvoi_baselines.make("dvoi", "pendulum"),
    "ppo": model,
    "rival": dvoi_baselines.make("threshold:centralised", "pendulum"),
}
for name, result in dvoi_gym.compare("pendulum", policies, episodes=2000, seed=0).items():
    print(f"{name}: {result.excess_cost:.0f} ± {result.excess_ci95:.0f} ({result.information})")
