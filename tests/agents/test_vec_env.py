import numpy as np
import pytest
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

import dvoi_baselines
from dvoi_agents import SchedulingVecEnv
from dvoi_gym import SchedulingEnv, UserError, evaluate, load_scenario
from dvoi_gym.wrappers import BoundedReward

SHORT = load_scenario("congested").replace(horizon=7)


@pytest.mark.parametrize(
    ("bounded", "options"),
    [(False, {}), (True, {"reward": "total"}), (False, {"action_type": "discrete"})],
)
def test_it_equals_dummy_vec_env_across_episode_ends(bounded, options):
    wrap = BoundedReward if bounded else lambda env: env
    ours = SchedulingVecEnv(SHORT, 3, bounded_reward=bounded, **options)
    theirs = DummyVecEnv([lambda: wrap(SchedulingEnv(SHORT, **options))] * 3)
    ours.action_space.seed(0)
    ours.seed(5), theirs.seed(5)
    for _ in range(2):  # the second reset has no seed
        np.testing.assert_array_equal(ours.reset(), theirs.reset())
        results = [], []
        for _ in range(17):
            actions = np.array([ours.action_space.sample() for _ in range(3)], np.float32)
            for env, kept in zip((ours, theirs), results, strict=True):
                kept.append((*env.step(actions), list(env.reset_infos)))
        np.testing.assert_equal(*results)  # at the end, so that later steps cannot alter them


def test_evaluate_policy_agrees_with_evaluate():
    env, policy = VecMonitor(SchedulingVecEnv(SHORT)), dvoi_baselines.make("dvoi", SHORT)
    env.seed(4)
    mean, _ = evaluate_policy(policy, env, n_eval_episodes=5)
    assert -mean == pytest.approx(evaluate(SHORT, policy, 5, seed=4).excess_cost, rel=1e-5)


@pytest.mark.parametrize(("algorithm", "actions"), [(A2C, "multibinary"), (DQN, "discrete")])
def test_stock_algorithms_see_its_episodes(algorithm, actions):
    scenario = load_scenario("scalar").replace(horizon=10)
    env = VecMonitor(SchedulingVecEnv(scenario, 4, bounded_reward=True, action_type=actions))
    model = algorithm("MlpPolicy", env, seed=0).learn(160)
    assert [episode["l"] for episode in model.ep_info_buffer] == [10] * 16


def test_attributes_are_shared():
    env = SchedulingVecEnv(SHORT, 2)
    env.set_attr("label", "a")
    assert env.get_attr("label", 1) == ["a"]
    assert not env.has_attr("missing")
    with pytest.raises(UserError, match="all or none"):
        env.set_attr("label", "b", indices=0)
