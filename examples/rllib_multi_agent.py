"""RLlib's PPO with one network per link. Needs ray[rllib], torch and the `marl` extra.

python examples/rllib_multi_agent.py [ITERATIONS]
"""

import os
import sys

import numpy as np
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune import register_env

import dvoi_gym
from dvoi_gym.marl import parallel_env

iterations = int(sys.argv[1]) if len(sys.argv) > 1 else 50


def make_env(config):
    return ParallelPettingZooEnv(parallel_env("pendulum", bounded_reward=True))


def module_id(agent, *_):
    return agent.replace("/", "_")  # RLlib names a folder after each module


class Trained(dvoi_gym.Scheduler):
    """Each link's network on that link's columns, in the form that `evaluate` takes."""

    information = "distributed"

    def __init__(self, env, algorithm):
        super().__init__(env.scenario)
        self.columns = env.columns
        self.modules = {agent: algorithm.get_module(module_id(agent)) for agent in env.columns}

    def decide(self, observations):
        requests = []
        for agent, module in self.modules.items():
            view = torch.as_tensor(observations[:, self.columns[agent]])
            requests.append(module.forward_inference({"obs": view})["action_dist_inputs"].argmax(1))
        return np.column_stack(requests) == 1


os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
ray.init(include_dashboard=False)
register_env("pendulum", make_env)
env = parallel_env("pendulum")
algorithm = (
    PPOConfig()
    .environment("pendulum")
    .env_runners(num_env_runners=1, num_envs_per_env_runner=10)
    .multi_agent(policies=set(map(module_id, env.possible_agents)), policy_mapping_fn=module_id)
    .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64]))
    .training(gamma=0.95, lambda_=0.9, lr=2e-3, train_batch_size_per_learner=2000)
    .training(minibatch_size=500, num_epochs=5, entropy_coeff=0.01)
    .debugging(seed=1)
    .build_algo()
)
for _ in range(iterations):
    sampled = algorithm.train()["env_runners"]
    print(f"{sampled['num_env_steps_sampled_lifetime']:.0f} steps sampled")

result = dvoi_gym.evaluate("pendulum", Trained(env, algorithm), episodes=500)
print(f"rllib: {result.excess_cost:.0f} ± {result.excess_ci95:.0f} ({result.information})")
algorithm.stop()
ray.shutdown()
