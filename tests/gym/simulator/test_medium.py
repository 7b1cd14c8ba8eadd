"""Random access against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from dvoi_gym import SchedulingVectorEnv
from tests.gym.policies import Persistent
from tests.gym.simulator.test_channel import outcomes
from tests.gym.strategies import chain, scalar_loop


def assert_rate(events, chance):
    assert stats.binomtest(int(events.sum()), events.size, chance).pvalue > 1e-4


@pytest.mark.parametrize(("n", "p"), [(1, 0.3), (2, 0.5), (20, 0.05), (20, 0.2)])
def test_the_throughput_of_slotted_aloha(n, p):
    scenario = chain(20, [1], scalar_loop(A=0.5, count=n), backoff=1)
    env, policy = SchedulingVectorEnv(2000, scenario), Persistent(scenario, p)
    observations, _ = env.reset(seed=0)
    delivered, collisions = [], []
    for _ in range(20):
        observations, _, _, _, info = env.step(policy.decide(observations))
        delivered.append((env.layout.lag_of(observations) == 1).sum(axis=1))
        collisions.append(info["collisions"])
    assert_rate(np.array(delivered), n * p * (1 - p) ** (n - 1))
    assert_rate(np.array(collisions), stats.binom.sf(1, n, p))


@pytest.mark.parametrize(("m", "W"), [(1, 1), (1, 5), (2, 1), (2, 2), (3, 4), (12, 4), (12, 64)])
def test_the_chance_that_carrier_sensing_admits_one_of_m_requests(m, W):
    through = outcomes(np.ones((20, m)), backoff=W)
    assert through.sum(axis=2).max() <= 1
    chance = m / W * sum((j / W) ** (m - 1) for j in range(W))
    assert_rate(through.any(axis=2), chance)
    for link in (0, m - 1):
        assert_rate(through[..., link], chance / m)


def test_a_long_backoff_is_random_admission():
    through = outcomes(np.ones((10, 5)), backoff=10**9, capacity=2).reshape(-1, 5)
    assert (through.sum(axis=1) == 2).all()
    _, counts = np.unique(through @ 2 ** np.arange(5), return_counts=True)
    assert len(counts) == math.comb(5, 2)
    assert stats.chisquare(counts).pvalue > 1e-4


def test_a_coin_says_nothing_of_the_mini_slot_or_the_loss():
    env = SchedulingVectorEnv(20_000, chain(2, [1], scalar_loop(count=2), backoff=2, loss=0.5))
    coins = env.reset(seed=0)[0][:, env.layout.radio[0].coin]
    through = env.layout.lag_of(env.step(np.ones((20_000, 2)))[0])[:, 0] == 1
    for half in (coins < 0.5, coins >= 0.5):
        assert_rate(through[half], 1 / 4 * 1 / 2)
