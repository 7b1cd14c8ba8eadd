"""Tianshou's PPO on the pendulum. Needs tianshou 2.

python examples/tianshou_ppo.py [STEPS]
"""

import sys

import gymnasium
import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.discrete import DiscreteActor, DiscreteCritic

import dvoi_gym
from dvoi_gym.wrappers import BoundedReward

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 40_000
torch.manual_seed(1)
np.random.seed(1)


def make():
    return BoundedReward(gymnasium.make("dvoi_gym:dvoi/Pendulum-v0", action_type="discrete"))


def body():
    return Net(state_shape=env.observation_space.shape, hidden_sizes=[64, 64])


env, envs = make(), DummyVectorEnv([make] * 32)
envs.seed(1)  # the seeds 1 to 32, which leaves seed 0 for evaluation
actor = DiscreteActor(preprocess_net=body(), action_shape=env.action_space.n, softmax_output=False)
ppo = PPO(
    policy=DiscreteActorPolicy(actor=actor, action_space=env.action_space),
    critic=DiscreteCritic(preprocess_net=body()),
    optim=AdamOptimizerFactory(lr=2e-3),
    gamma=0.95,
    gae_lambda=0.9,
)
ppo.run_training(
    OnPolicyTrainerParams(
        training_collector=Collector(ppo, envs, VectorReplayBuffer(2048, len(envs))),
        max_epochs=1,
        epoch_num_steps=steps,
        collection_step_num_env_steps=2048,
        update_step_num_repetitions=5,
        batch_size=512,
        show_progress=False,
    )
)


class Trained:
    """The network, in the form that `evaluate` takes."""

    action_space = env.action_space  # so that `evaluate` reads bit i as link i

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        logits, _ = actor(observation)
        return logits.argmax(-1).numpy(), state


result = dvoi_gym.evaluate("pendulum", Trained(), episodes=500, seed=0)
print(f"tianshou: {result.excess_cost:.0f} ± {result.excess_ci95:.0f} ({result.information})")
