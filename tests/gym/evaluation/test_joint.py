"""`joint_policy` against the PettingZoo environment, stepped agent by agent."""

from types import SimpleNamespace

import numpy as np
import pytest
from gymnasium import spaces
from numpy.testing import assert_allclose, assert_array_equal

from dvoi_gym import Hop, Loop, Scenario, SchedulingEnv, UserError, evaluate, load_scenario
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


class Accumulating:
    """Sends when the gains since its last request pass 3, and keeps their sum on itself."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        if episode_start.all():
            self.total = np.zeros(len(observation))
        self.total += observation[:, 2]
        send = self.total > 3
        self.total[send] = 0
        return send, None


@pytest.mark.parametrize("name", ["two widths", "fleet"])
def test_one_object_with_memory_serves_agents_of_unlike_widths(name):
    hops = [Hop("radio", price=5), Hop("backbone", price=2, delay=2)]
    tank = Loop("tank", A=1.05, B=1, C=1, W=1, V=0.1, Q=1, R=0.1)
    fleet = load_scenario("fleet").replace(horizon=20)
    scenario = fleet if name == "fleet" else Scenario(horizon=100, hops=hops, loops=[tank])
    agents = parallel_env(scenario).possible_agents
    apart = evaluate(scenario, joint_policy(scenario, {a: Accumulating() for a in agents}), 500)
    for shared, pad in [(Accumulating(), False), (dict.fromkeys(agents, Accumulating()), None)]:
        assert evaluate(scenario, joint_policy(scenario, shared, pad=pad), 500) == apart
    assert apart.information == "distributed"
    assert name == "fleet" or apart.excess_cost == pytest.approx(775.7, abs=0.05)


def test_indexed_names_share_a_prefix_among_like_links():
    agents = parallel_env("aloha", agent_names="indexed").possible_agents
    assert agents == [f"walk-air_{index}" for index in range(20)]
    twins = [Loop(name, A=A, W=1, Q=1) for name, A in [("a_1", 1), ("b", 1), ("a.1", 2)]]
    scenario = Scenario(horizon=5, hops=[Hop("up"), Hop("down", delay=2)], loops=twins)
    env = parallel_env(scenario, agent_names="indexed")
    assert env.possible_agents == [
        *("a-1-up_0", "a-1-down_0", "a-1-up_1", "a-1-down_1", "a-1-up-3_0", "a-1-down-4_0")
    ]
    by_hop = parallel_env(scenario, agent_per="hop", agent_names="indexed")
    assert by_hop.possible_agents == ["up_0", "down_0"]
    policies = {a: Recurrent(len(env.columns[a]), 1, i, True) for i, a in enumerate(env.links)}
    joint = joint_policy(scenario, policies, agent_names="indexed")
    found = evaluate(scenario, joint, 3, keep_episodes=True).episode_excess_costs
    assert_allclose(found, true_costs(env, policies))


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
        ({"agent_names": "short"}, "agent_names"),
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
