"""PPO from TorchRL's parts, on the native vector environment. Needs torchrl.

python examples/torchrl_ppo.py [ITERATIONS]
"""

import sys

import gymnasium
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import ExplorationType, GymWrapper
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import dvoi_gym
from dvoi_gym.wrappers import BoundedReward

iterations = int(sys.argv[1]) if len(sys.argv) > 1 else 30
torch.manual_seed(1)

# TorchRL cannot use Gymnasium's default, next-step autoreset.
envs = gymnasium.make_vec(
    "dvoi_gym:dvoi/Pendulum-v0", num_envs=32, autoreset_mode="same_step", action_type="discrete"
)
envs = BoundedReward(envs)
envs.autoreset_mode = envs.metadata["autoreset_mode"]  # TorchRL reads it from the outermost wrapper
env = GymWrapper(envs, categorical_action_encoding=True)
env.set_seed(1)

size, actions = envs.single_observation_space.shape[0], int(envs.single_action_space.n)
network = MLP(size, actions, num_cells=[64, 64])
actor = ProbabilisticActor(
    TensorDictModule(network, ["observation"], ["logits"]),
    in_keys=["logits"],
    distribution_class=torch.distributions.Categorical,
    default_interaction_type=ExplorationType.RANDOM,
    return_log_prob=True,
)
critic = ValueOperator(MLP(size, 1, num_cells=[64, 64]))
advantage = GAE(gamma=0.95, lmbda=0.9, value_network=critic, average_gae=True)
loss = ClipPPOLoss(actor, critic)
optimiser = torch.optim.Adam(loss.parameters(), lr=2e-3)

for _ in range(iterations):
    with torch.no_grad():
        steps = advantage(env.rollout(envs.unwrapped.scenario.horizon, actor)).reshape(-1)
    for _epoch in range(5):
        for indices in torch.randperm(len(steps)).split(800):
            parts = loss(steps[indices])
            optimiser.zero_grad()
            (parts["loss_objective"] + parts["loss_critic"] + parts["loss_entropy"]).backward()
            optimiser.step()


class Trained:
    """The network, in the form that `evaluate` takes."""

    action_space = envs.single_action_space  # so that `evaluate` reads bit i as link i

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return network(torch.as_tensor(observation)).argmax(-1).numpy(), state


result = dvoi_gym.evaluate("pendulum", Trained(), episodes=500, seed=0)
print(f"torchrl: {result.excess_cost:.0f} ± {result.excess_ci95:.0f} ({result.information})")
