from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dvoi_gym import Scheduler, SchedulingEnv, SchedulingVectorEnv, UserError, load_scenario
from dvoi_gym.evaluation.policy import information_of
from tests.gym.policies import Constant, GainAbovePrice


def test_predict_takes_one_observation_or_a_batch():
    envs, policy = SchedulingVectorEnv(40, "fleet"), GainAbovePrice("fleet")
    observations, info = envs.reset(seed=0)
    actions, state = policy.predict(observations)
    assert state is None
    assert actions in envs.action_space
    assert_array_equal(actions, info["dvoi"] < 0)
    assert 0 < actions.sum() < actions.size
    for observation, action in zip(observations, actions, strict=True):
        assert_array_equal(policy.predict(observation)[0], action, strict=True)
        assert_array_equal(policy.predict(observation.tolist())[0], action, strict=True)


def test_predict_has_stable_baselines_arguments_and_hands_the_state_back():
    observation, _ = SchedulingEnv("scalar").reset(seed=0)
    answer = Constant("scalar", 1).predict(
        observation=observation, state="memory", episode_start=np.ones(1), deterministic=False
    )
    assert (answer[0].tolist(), answer[1]) == ([1, 1], "memory")


@pytest.mark.parametrize("shape", [(), (9,), (3, 11), (2, 2, 10)])
def test_an_observation_of_another_shape_is_refused(shape):
    with pytest.raises(UserError, match=r"shape \(10,\)"):
        Constant("scalar", 1).predict(np.zeros(shape))


def test_passing_the_whole_result_of_reset_is_explained():
    with pytest.raises(UserError, match="observation"):
        Constant("scalar", 1).predict(SchedulingEnv("scalar").reset(seed=0))


def test_the_refusal_names_the_policys_own_scenario():
    for name in ("first", "second"):
        with pytest.raises(UserError, match=name):
            Constant(load_scenario("scalar").replace(name=name), 1).predict(np.zeros(3))


class Returning(Scheduler):
    value = None

    def decide(self, observations):
        return [[self.value, 0]] * len(observations)


@pytest.mark.parametrize("shape", [(10,), (3, 10)])
@pytest.mark.parametrize("value", [0.7, np.nan, 256, 257.0, -1, None])
def test_a_decision_that_is_no_bit_is_refused_and_never_rounded(value, shape):
    policy = Returning("scalar")
    policy.value = value
    with pytest.raises(UserError, match=f"bools, or 0 and 1, not {value}"):
        policy.predict(np.zeros(shape))
    policy.value = 1.0
    assert policy.predict(np.zeros(shape))[0].ravel()[:2].tolist() == [1, 0]


def test_a_scheduler_must_define_decide():
    with pytest.raises(TypeError, match="decide"):
        Scheduler("scalar")


def test_a_policy_is_centralised_unless_it_says_otherwise():
    assert information_of(object()) == information_of(Constant("scalar", 1)) == "centralised"
    assert information_of(GainAbovePrice("scalar")) == "distributed"
    with pytest.raises(UserError, match="'local'"):
        information_of(SimpleNamespace(information="local"))
