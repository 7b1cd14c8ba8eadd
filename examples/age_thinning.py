"""A scheduler with memory: age thinning on slotted ALOHA.

From Chen, Gatsis, Hassani and Saeedi Bidokhti, arXiv 1912.01473. For n random walks, the cost per
step over n² tends to e / 2. Run this file, or in this folder:

dvoi compare aloha --policy periodic --policy age_thinning:AgeThinning
"""

import math

import numpy as np

import dvoi_gym


class AgeThinning(dvoi_gym.SchedulerWithMemory):
    """A radio whose lag is at least ⌊e n⌋ requests with probability min(1, 1 / N).

    N estimates how many of the n radios are that far behind. All of them hear the same, and so
    keep the same N:

        N ← N + 1/e + 1/(e − 2)     after a collision
        N ← max(N − 1, 0) + 1/e     otherwise
    """

    information = "distributed"
    thread_safe = True

    def __init__(self, scenario):
        super().__init__(scenario)
        (self.heard,) = self.layout.heard  # one medium, with every link on it
        self.coins = [radio.coin for radio in self.layout.radio]
        self.n = len(self.coins)

    def initial_memory(self, episodes):
        return np.zeros(episodes)

    def decide(self, observations, N):
        collided = observations[:, self.heard.collisions] > 0
        N = np.where(collided, N + 1 / (math.e - 2), np.maximum(N - 1, 0)) + 1 / math.e
        N = np.minimum(N, self.n)
        behind = self.layout.lag_of(observations) >= math.floor(math.e * self.n)
        return behind & (observations[:, self.coins] < 1 / N[:, None]), N


def cost_per_step_over_n_squared(n, horizon, episodes):
    scenario = dvoi_gym.Scenario(
        horizon=horizon,
        hops=[dvoi_gym.Hop("air", backoff=1)],
        loops=[dvoi_gym.Loop("walk", A=1, W=1, Q=1, count=n)],
    )
    result = dvoi_gym.evaluate(scenario, AgeThinning(scenario), episodes)
    return np.array([result.excess_cost, result.excess_ci95]) / (horizon * n**2)


if __name__ == "__main__":
    cost, margin = cost_per_step_over_n_squared(n=20, horizon=10_000, episodes=128)
    print(f"{cost:.3f} ± {margin:.3f}, where the limit for many walks is {math.e / 2:.3f}")
