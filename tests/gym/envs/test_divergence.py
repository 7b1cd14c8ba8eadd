"""Unstable loops that are not served."""

import numpy as np
import pytest

from dvoi_gym import SchedulingEnv, evaluate
from dvoi_gym.lqg import SATURATED_COST
from dvoi_gym.scenario import limits
from tests.gym.policies import Constant
from tests.gym.strategies import builtin, chain, random_loop, scalar_loop

WILD = random_loop(np.random.default_rng(0), "wild", 4, 2, 2, radius=30)

CASES = {
    "scalar": (builtin("scalar", horizon=5000), [0, 0]),
    "scalar, stuck at the relay": (builtin("scalar", horizon=5000), [1, 0]),
    "pendulum": (builtin("pendulum", horizon=20_000), [0, 0]),
    "congested": (builtin("congested", horizon=5000), [0] * 16),
    "all lost": (chain(5000, [2, 0], loss=1), [1, 1]),
    "oscillating and fast": (chain(600, [3, 1], WILD), [1, 0]),
    "estimated inputs": (chain(600, [2, 1], WILD | {"inputs": "estimated"}), [1, 0]),
    "tiny noise": (chain(1500, [1], scalar_loop(A=-3, W=1e-60, V=1e-60)), [0]),
    "huge weights": (chain(1500, [1], scalar_loop(A=3, Q=1e14, R=1e14)), [0]),
    "tiny weights": (chain(1500, [1], scalar_loop(A=3, Q=1e-30, R=1e-30)), [0]),
}


def run(scenario, actions, **options):
    env = SchedulingEnv(scenario, **options)
    env.reset(seed=0)
    observations, rewards, ends, _, infos = zip(*map(env.step, actions), strict=True)
    assert (np.abs(observations) <= env.observation_space.high).all()
    assert ends == (False,) * (len(ends) - 1) + (True,)
    return np.array(rewards), {key: np.array([info[key] for info in infos]) for key in infos[0]}


@pytest.mark.parametrize("reward", ["excess", "total"])
@pytest.mark.parametrize("case", CASES)
def test_everything_stays_finite_in_float32_and_the_episode_keeps_its_length(case, reward):
    scenario, action = CASES[case]
    rewards, infos = run(scenario, [action] * scenario["horizon"], reward=reward)
    for values in (rewards, *infos.values()):
        assert np.isfinite(values.astype(np.float32).sum(axis=0)).all()
    assert not infos["diverged"][0]
    assert infos["diverged"][-1]
    assert (infos["diverged"] == (rewards <= -SATURATED_COST)).all()


def test_the_largest_scenario_cannot_overflow_a_float32_return():
    largest = limits.HORIZON * limits.LINKS * (SATURATED_COST + limits.PRICE)
    assert largest < float(np.finfo(np.float32).max)


@pytest.mark.parametrize("reward", ["excess", "total"])
def test_diverging_never_pays(reward):
    """The longer the loop is neglected, the worse the return, through and past saturation."""
    returns, diverged = [], []
    for wait in [*range(30, 50), 60, 80]:
        actions = (np.arange(80) >= wait)[:, None]
        rewards, infos = run(chain(80, [1], scalar_loop(A=2)), actions, reward=reward)
        returns.append(rewards.sum())
        diverged.append(infos["diverged"][-1])
        assert infos["diverged"].tolist() == sorted(infos["diverged"]), "the flag was cleared"
    assert (np.diff(returns) <= 0).all()
    assert diverged == sorted(diverged)
    assert 0 < sum(diverged) < len(diverged)


@pytest.mark.parametrize("inputs", ["known", "estimated"])
@pytest.mark.parametrize("loop", [scalar_loop(A=3), WILD], ids=["scalar", "wild"])
def test_a_late_rescue_stays_finite_and_does_not_clear_the_flag(loop, inputs):
    actions = np.repeat([[0, 0], [1, 1]], [200, 1300], axis=0)
    rewards, infos = run(chain(1500, [2, 1], loop | {"inputs": inputs}), actions)
    assert infos["diverged"][100:].all()
    assert (rewards[100:] == -SATURATED_COST).all()
    assert np.isfinite(infos["dvoi"]).all()


def test_a_diverged_loop_spoils_neither_its_neighbours_nor_the_next_episode():
    calm = scalar_loop("calm", A=0.5)
    scenario = chain(100, [1], calm, scalar_loop(A=3))
    together = evaluate(scenario, Constant(scenario, 0), 10)
    alone = evaluate(chain(100, [1], calm), Constant(chain(100, [1], calm), 0), 10)
    assert (together.diverged, alone.diverged) == (1, 0)
    assert together.loop_excess_costs[0] == pytest.approx(alone.excess_cost, rel=1e-12)

    env = SchedulingEnv(scenario)
    env.reset(seed=0)
    assert [env.step([0, 0]) for _ in range(100)][-1][4]["diverged"]
    env.reset()
    assert not any(env.step([1, 1])[4]["diverged"] for _ in range(100))


def test_never_on_the_scalar_scenario_is_reported_as_diverged():
    scenario = builtin("scalar", horizon=5000)
    result = evaluate(scenario, Constant(scenario, 0), episodes=20)
    assert result.diverged == 1
    figures = [result.total_cost, result.total_ci95, result.excess_cost, result.excess_ci95]
    assert np.isfinite(np.float32(figures)).all()
