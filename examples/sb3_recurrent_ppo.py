"""sb3-contrib's RecurrentPPO on the native VecEnv. Needs the `train` extra and sb3-contrib.

python examples/sb3_recurrent_ppo.py [STEPS]
"""

import sys

from sb3_contrib import RecurrentPPO

import dvoi_gym
from dvoi_agents import SchedulingVecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 150_000

# RecurrentPPO fails on MultiBinary actions.
envs = SchedulingVecEnv("pendulum", 32, bounded_reward=True, action_type="multidiscrete")
model = RecurrentPPO(
    "MlpLstmPolicy",
    envs,
    n_steps=64,
    batch_size=512,
    n_epochs=5,
    gamma=0.95,
    gae_lambda=0.9,
    ent_coef=0.01,
    learning_rate=2e-3,
    policy_kwargs={"lstm_hidden_size": 32},
    seed=1,
)
model.learn(steps)

# `evaluate` carries the LSTM's state from step to step.
result = dvoi_gym.evaluate("pendulum", model, episodes=500, seed=0)
print(f"recurrent ppo: {result.excess_cost:.0f} ± {result.excess_ci95:.0f} ({result.information})")
