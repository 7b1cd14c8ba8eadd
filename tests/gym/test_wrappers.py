import copy
import math
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import VectorEnv
from hypothesis import given
from hypothesis import strategies as st

from dvoi_gym import SchedulingEnv, SchedulingVectorEnv, UserError, floor, load_scenario
from dvoi_gym.wrappers import BoundedReward

ID = "dvoi_gym:dvoi/Scalar-v0"


def rewards_of(env, action, steps):
    env.reset(seed=3)
    return np.array([env.step(action)[1] for _ in range(steps)])


@pytest.mark.parametrize(
    ("reward", "expected"), [(0, 0), (-5, -0.5), (-10, -1), (-10 * math.e**2, -3), (-1e25, -20)]
)
def test_the_formula(reward, expected):
    assert BoundedReward(SchedulingEnv("scalar"), 10).reward(reward) == pytest.approx(expected)


@given(st.floats(0, 1e30), st.floats(0, 1e30))
def test_a_higher_cost_never_earns_more(first, second):
    env = BoundedReward(SchedulingEnv("scalar"))
    assert -20 <= env.reward(-max(first, second)) <= env.reward(-min(first, second)) <= 0


def test_a_blow_up_is_bounded_and_its_info_exact():
    scenario = load_scenario("scalar").replace(horizon=300)
    plain, wrapped = SchedulingEnv(scenario), BoundedReward(SchedulingEnv(scenario))
    plain.reset(seed=0), wrapped.reset(seed=0)
    for _ in range(300):
        exact = plain.step([0, 0])[1]
        _, reward, _, _, info = wrapped.step([0, 0])
        assert info["staleness_cost"] == -exact
    assert (exact, reward) == (-1e25, -20)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_unit_of_cost_does_not_matter(factor):
    scenario = load_scenario("scalar")
    loop = scenario.loop_tables[0].replace(Q=factor, R=0.1 * factor)
    scaled = scenario.replace(loops=[loop]).with_prices([4 * factor, 6 * factor])
    ours, theirs = (
        rewards_of(BoundedReward(SchedulingEnv(each)), [1, 0], 60) for each in (scenario, scaled)
    )
    assert ours.min() < -1 < ours.max()
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_the_scale_allows_for_the_floor_in_the_total_cost():
    excess, total = (BoundedReward(SchedulingEnv(reward=kind)) for kind in ("excess", "total"))
    assert total.scale - excess.scale == pytest.approx(5 * floor("pendulum") / 200)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_vector_environments_get_the_same_rewards(mode):
    envs = BoundedReward(gymnasium.make_vec(ID, 2, vectorization_mode=mode))
    assert isinstance(envs, VectorEnv)
    single = rewards_of(BoundedReward(gymnasium.make(ID)), [1, 0], 60)
    np.testing.assert_allclose(rewards_of(envs, np.array([[1, 0]] * 2), 60)[:, 0], single)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_continue_alike(clone):
    for inner, action in ((SchedulingEnv(), [0, 1]), (SchedulingVectorEnv(1), [[0, 1]])):
        env = BoundedReward(inner)
        env.reset(seed=0)
        assert clone(env).step(action)[1] == env.step(action)[1]


def test_the_spec_rebuilds_it():
    assert gymnasium.make(BoundedReward(gymnasium.make(ID), scale=7).spec).scale == 7


@pytest.mark.parametrize("scale", [0, -1, math.nan, math.inf, "1"])
def test_a_bad_scale_is_refused(scale):
    with pytest.raises(UserError, match="scale must be"):
        BoundedReward(SchedulingEnv(), scale)


def test_another_environment_needs_a_scale():
    with pytest.raises(UserError, match="pass scale="):
        BoundedReward(gymnasium.make("CartPole-v1"))
