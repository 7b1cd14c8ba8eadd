"""`joint_policy` against the PettingZoo environment, stepped agent by agent."""

from types import SimpleNamespace

import numpy as np
import pytest
from gymnasium import spaces
from numpy.testing import assert_allclose, assert_array_equal

from dvoi_gym import SchedulingEnv, UserError, evaluate, load_scenario
from dvoi_gym.marl import joint_policy, parallel_env
from tests.gym.policies import Constant

pytestmark = pytest.mark.filterwarnings("error")


class Recurrent:
    """Random weights on every column, and a memory."""

    def __init__(self, width, bits, seed=0, codes=False):
        self.weights, self.codes = np.random.default_rng(seed).normal(size=(width, bits)), codes
        if codes:
            self.action_space = spaces.Discrete(2**bits)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        memory = 0 if state is None else np.where(episode_start[:, None], 0, state)
        memory = memory / 2 + observation @ self.weights
        bits = np.sin(memory) > 0
        return bits @ 2 ** np.arange(bits.shape[1]) if self.codes else bits, memory


def true_costs(env, policies, episodes=3):
    costs = np.zeros(episodes)
    for episode in range(episodes):
        observations, _ = env.reset(seed=None if episode else 0)
        states = dict.fromkeys(env.agents)
        while env.agents:
            actions = {}
            for agent, seen in observations.items():
                policy, links = policies[agent], len(env.links[agent])
                padded = np.pad(seen, (0, len(policy.weights) - len(seen)))[None]
                (action,), states[agent] = policy.predict(padded, states[agent], np.zeros(1))
                actions[agent] = action * (action < 2**links) if policy.codes else action[:links]
            observations, rewards, *_ = env.step(actions)
            costs[episode] -= rewards[agent]
    return costs


@pytest.mark.parametrize("codes", [False, True])
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    ("name", "agent_per", "view"),
    [
        ("fleet", "link", "own"),
        ("fleet", "hop", "own"),
        ("congested", "link", "hop"),
        ("mesh", "link", "own"),
        ("fading", "link", "own"),
    ],
)
def test_it_costs_what_the_agents_pay_in_their_environment(name, agent_per, view, shared, codes):
    scenario, options = (
        load_scenario(name).replace(horizon=10),
        {"agent_per": agent_per, "view": view},
    )
    env = parallel_env(scenario, action_type="discrete" if codes else "multibinary", **options)
    sizes = [(len(env.columns[agent]), len(env.links[agent])) for agent in env.possible_agents]
    one = Recurrent(*np.max(sizes, axis=0), codes=codes)
    each = [one if shared else Recurrent(*size, seed, codes) for seed, size in enumerate(sizes)]
    policies = dict(zip(env.possible_agents, each, strict=True))
    joint = joint_policy(scenario, one if shared else policies, **options)
    result = evaluate(scenario, joint, 3, keep_episodes=True)
    assert_allclose(result.episode_excess_costs, true_costs(env, policies))
    assert result.information == "distributed"


def test_padding_follows_the_observation_space_or_the_argument():
    env, widths = parallel_env("fleet"), set()
    own = {len(columns) for columns in env.columns.values()}
    observation, _ = SchedulingEnv("fleet").reset(seed=0)

    def predict(rows, **_):
        widths.add(rows.shape[1])
        return np.ones(len(rows)), None

    bare = SimpleNamespace(predict=predict)
    wide = SimpleNamespace(predict=predict, observation_space=spaces.Box(-80, 80, (max(own),)))
    for policies, pad, expected in [
        (bare, None, {max(own)}),
        (bare, False, own),
        (dict.fromkeys(env.links, bare), None, own),
        (dict.fromkeys(env.links, bare), True, {max(own)}),
        (dict.fromkeys(env.links, wide), None, {max(own)}),
    ]:
        widths.clear()
        action, _ = joint_policy("fleet", policies, pad=pad).predict(observation)
        assert (widths, action.tolist()) == (expected, [1] * 9)
    assert len(own) > 1


def test_a_shared_policy_that_compares_its_rows_is_found_out():
    scenario = load_scenario("aloha").replace(horizon=20)

    def predict(rows, **_):
        gains = rows[:, 2].reshape(-1, len(scenario.links))
        return (gains == gains.max(axis=1, keepdims=True)).ravel(), None

    with pytest.warns(UserWarning, match="counts as centralised"):
        evaluate(scenario, joint_policy(scenario, SimpleNamespace(predict=predict)), 20)


def test_mistakes_are_named():
    agents = parallel_env("scalar").possible_agents
    policy = Recurrent(6, 1)
    stacked = SimpleNamespace(predict=print, observation_space=spaces.Box(-80, 80, (12,)))
    halves = SimpleNamespace(predict=lambda rows, **_: (np.full(len(rows), 0.5), None))
    for arguments, cause in [
        ({"policies": {agents[0]: policy}}, f"{agents[1]}' has no policy"),
        ({"policies": {"uplink": policy}}, "no agent 'uplink'"),
        ({"policies": "dvoi"}, "predict"),
        ({"policies": Constant("scalar", 1)}, "whole observation"),
        ({"policies": stacked}, "sees 6 columns.*frame_stack_v1"),
        ({"policies": halves}, "not 0.5"),
        ({"policies": Recurrent(6, 2)}, "must have shape"),
        ({"policies": Recurrent(6, 2, codes=True)}, r"Discrete\(2\)"),
        ({"view": "all"}, "view"),
        ({"pad": "yes"}, "pad"),
        ({"scenario": "aloha", "agent_per": "hop"}, "separate radios"),
        ({"scenario": "pendulum"}, "made for scenario 'pendulum'"),
    ]:
        with pytest.raises(UserError, match=cause):
            evaluate(
                "scalar", joint_policy(**{"scenario": "scalar", "policies": policy} | arguments)
            )


def test_np_random_follows_the_seed_and_leaves_the_episodes_alone():
    first, second = parallel_env("scalar"), parallel_env("scalar")
    first.reset(seed=4), second.reset(seed=4)
    assert first.np_random.random() == np.random.default_rng(4).random()
    first.reset(), second.reset()
    assert_array_equal(first.state(), second.state())
