"""Your own plant under your own id, in worker processes too.

python examples/register_plant.py
"""

import gymnasium

import dvoi_baselines
import dvoi_gym

crane = {
    "horizon": 100,
    "hop": [{"name": "radio", "price": 2, "loss": 0.1}, {"name": "bus", "price": 1}],
    "loop": [
        {
            "name": "trolley",
            "dt": 0.1,
            "A": [[0, 1], [0, -0.5]],
            "B": [0, 1],
            "C": [1, 0],
            "W": [0.01, 0.1],
            "V": 0.01,
            "Q": [10, 1],
            "R": 0.1,
        }
    ],
}
dvoi_gym.register("lab/Crane-v0", crane)  # or the path of a scenario file

if __name__ == "__main__":
    envs = gymnasium.make_vec(
        "lab/Crane-v0", 2, vectorization_mode="async", vector_kwargs={"context": "spawn"}
    )
    policy = dvoi_baselines.make("dvoi", crane)
    observations, _ = envs.reset(seed=0)
    costs = 0
    for _ in range(crane["horizon"]):
        observations, rewards, *_ = envs.step(policy.predict(observations)[0])
        costs -= rewards
    envs.close()
    print("excess costs under the seeds 0 and 1:", *costs.round(1))
