"""`SchedulerWithMemory`, against one episode at a time with the memory in a local variable."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dvoi_gym import (
    SchedulerWithMemory,
    SchedulingEnv,
    SchedulingVectorEnv,
    UserError,
    evaluate,
    record_trace,
)
from tests.gym.strategies import builtin

pytestmark = pytest.mark.filterwarnings("error")

SCENARIO = builtin("scalar", horizon=8)


class Summing(SchedulerWithMemory):
    information = "distributed"
    thread_safe = True

    def initial_memory(self, episodes):
        return np.full((episodes, 2), 5.0)

    def decide(self, observations, total):
        total += self.layout.gain_of(observations)
        requests = total > 12
        total[requests] = 0
        return requests, total


def literal_costs(seed, episodes):
    env, costs = SchedulingEnv(SCENARIO), np.zeros(episodes)
    for episode in range(episodes):
        observation, total = env.reset(seed=None if episode else seed)[0], np.full(2, 5.0)
        for _ in range(8):
            total = total + env.layout.gain_of(observation)
            observation, reward, *_ = env.step(total > 12)
            total, costs[episode] = np.where(total > 12, 0, total), costs[episode] - reward
    return costs


def test_evaluations_and_traces_carry_the_memory():
    policy = Summing(SCENARIO)
    result = evaluate(SCENARIO, policy, 3000, workers=2, keep_episodes=True)
    assert_allclose(result.episode_excess_costs[:30], literal_costs(0, 30))
    assert record_trace(SCENARIO, policy).excess_cost == pytest.approx(literal_costs(0, 1)[0])
    assert result.information == "distributed"


def test_step_zero_starts_afresh_after_an_autoreset():
    envs, policy = SchedulingVectorEnv(2, SCENARIO), Summing(SCENARIO)
    observations, state, costs = envs.reset(seed=0)[0], None, 0
    for _ in range(8 + 1 + 8):
        actions, state = policy.predict(observations, state)
        observations, rewards, *_ = envs.step(actions)
        costs -= rewards
    assert_allclose(costs, [literal_costs(seed, 2).sum() for seed in (0, 1)])


def later_observations():
    envs = SchedulingVectorEnv(3, SCENARIO)
    envs.reset(seed=0)
    return envs.step(np.ones((3, 2)))[0]


def test_only_the_rows_in_episode_start_are_cleared_and_the_given_state_is_kept():
    policy, seen, state = Summing(SCENARIO), later_observations(), np.full((3, 2), -1000.0)
    _, after = policy.predict(seen, state, np.array([False, True, False]))
    assert_array_equal(after[:, 0] < 0, [True, False, True])
    assert (state == -1000).all()
    action, after = policy.predict(seen[0], state[:1], False)
    assert (action.tolist(), after.shape) == ([0, 0], (1, 2))


def test_mistakes_are_named():
    policy, seen = Summing(SCENARIO), later_observations()
    with pytest.warns(UserWarning, match="no state in mid-episode"):
        policy.predict(seen)
    with pytest.raises(UserError, match=r"3 episodes, and predict's state gives \(2, 2\)"):
        policy.predict(seen, np.zeros((2, 2)))
    policy.decide = lambda observations, memory: memory > 0
    with pytest.raises(UserError, match=r"pair \(requests, memory\)"):
        evaluate(SCENARIO, policy, 2)
    policy.initial_memory = lambda episodes: {}
    with pytest.raises(UserError, match="initial_memory gives dict"):
        evaluate(SCENARIO, policy, 2)
