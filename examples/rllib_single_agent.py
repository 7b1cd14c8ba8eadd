"""RLlib's PPO, sampling in a remote env runner. Needs ray[rllib] and torch.

python examples/rllib_single_agent.py [ITERATIONS]
"""

import os
import sys

import gymnasium
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.tune import register_env

import dvoi_gym
from dvoi_gym.wrappers import BoundedReward

iterations = int(sys.argv[1]) if len(sys.argv) > 1 else 50


def make_env(config):
    # The prefix makes each worker import dvoi_gym. RLlib fails on MultiBinary actions.
    return BoundedReward(gymnasium.make("dvoi_gym:dvoi/Pendulum-v0", action_type="multidiscrete"))


class Trained(dvoi_gym.Scheduler):
    """RLlib's network, in the form that `evaluate` takes."""

    def __init__(self, scenario, module):
        super().__init__(scenario)
        self.module = module

    def decide(self, observations):
        output = self.module.forward_inference({"obs": torch.as_tensor(observations)})
        logits = output["action_dist_inputs"].reshape(len(observations), -1, 2)
        return logits.argmax(-1).numpy() == 1


os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
ray.init(include_dashboard=False)
register_env("pendulum", make_env)
algorithm = (
    PPOConfig()
    .environment("pendulum")
    .env_runners(num_env_runners=1, num_envs_per_env_runner=10)
    .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64]))
    .training(gamma=0.95, lambda_=0.9, lr=2e-3, train_batch_size_per_learner=2000)
    .training(minibatch_size=500, num_epochs=5, entropy_coeff=0.01)
    .debugging(seed=1)
    .build_algo()
)
for _ in range(iterations):
    sampled = algorithm.train()["env_runners"]
    print(f"{sampled['num_env_steps_sampled_lifetime']:.0f} steps sampled")

result = dvoi_gym.evaluate("pendulum", Trained("pendulum", algorithm.get_module()), episodes=500)
print(f"rllib: {result.excess_cost:.0f} ± {result.excess_ci95:.0f} ({result.information})")
algorithm.stop()
ray.shutdown()
