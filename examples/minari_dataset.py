"""Record dVoI's episodes as a Minari dataset, for offline learning. Needs minari[create,hdf5].

python examples/minari_dataset.py

It goes to MINARI_DATASETS_PATH, by default ~/.minari/datasets. Minari never overwrites a dataset.
"""

import gymnasium
import minari

import dvoi_baselines
import dvoi_gym
from dvoi_gym.wrappers import discrete_action

scenario = dvoi_gym.load_scenario("pendulum").with_prices([10, 10])
policy = dvoi_baselines.make("dvoi", scenario)
env = gymnasium.make("dvoi_gym:dvoi/Custom-v0", scenario=scenario, action_type="discrete")
env = minari.DataCollector(env, record_infos=True)

for seed in range(1, 11):  # seed 0 is left for evaluation
    observation, _ = env.reset(seed=seed)
    terminated = False
    while not terminated:
        bits, _ = policy.predict(observation)
        observation, _, terminated, _, _ = env.step(discrete_action(bits))

dataset = env.create_dataset(
    "dvoi/pendulum/dvoi-v0",
    algorithm_name="dVoI",
    description="dVoI on the pendulum, at a price of 10 on each hop.",
)
env.close()
print(f"{dataset.id}: {dataset.total_episodes} episodes, {dataset.total_steps} steps")
