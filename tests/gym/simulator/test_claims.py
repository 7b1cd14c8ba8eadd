"""What the theory says of the model, checked on the product."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

from dvoi_gym import Scheduler, SchedulingEnv, evaluate
from tests.gym import literal, strategies
from tests.gym.draws import luck_of
from tests.gym.policies import GainAbovePrice, Persistent
from tests.gym.simulator.agreement import random_actions
from tests.gym.strategies import PLANT_KINDS, chain, loop_of_kinds, scalar_loop


class Lopsided(Scheduler):
    """Sends positive mismatches at once and negative ones late, so that their means are not 0."""

    thread_safe = True

    def decide(self, observations):
        firsts = observations[:, [columns.start for columns in self.layout.mismatch]]
        return (firsts > 0.5) | (self.layout.lag_of(observations) > 3)


@pytest.mark.parametrize(
    "scenario",
    [
        chain(30, [1, 1], scalar_loop(A=1.1), price=1),
        chain(30, [1, 2], scalar_loop(A=1.1, inputs="estimated"), price=1),
        strategies.mixed(12),
        strategies.radios(12),
    ],
    ids=["known inputs", "estimated inputs", "mixed", "random access and fading"],
)
def test_total_is_floor_plus_excess_for_a_lopsided_policy(scenario):
    assert_total_is_floor_plus_excess(scenario, Lopsided(scenario), 30_000)


@pytest.mark.parametrize(
    "kinds",
    [*([kind] for kind in PLANT_KINDS), ["N", "singular R"], ["no B", "no C and no V", "G"]],
    ids=", ".join,
)
def test_total_is_floor_plus_excess_for_every_kind_of_plant(kinds):
    loop = loop_of_kinds(np.random.default_rng(3), "plant", kinds)
    inputs = "known" if "D" in kinds else "estimated"
    scenario = chain(12, [1, 2], loop | {"inputs": inputs}, price=1)
    assert_total_is_floor_plus_excess(scenario, Lopsided(scenario), 60_000)


def test_total_is_floor_plus_excess_on_mesh():
    assert_total_is_floor_plus_excess(strategies.builtin("mesh"), Persistent("mesh", 0.5, 8), 4000)


def assert_total_is_floor_plus_excess(scenario, policy, episodes):
    result = evaluate(scenario, policy, episodes, keep_episodes=True)
    gap = result.episode_total_costs - result.episode_excess_costs
    error = gap.std() / np.sqrt(len(gap))
    assert gap.mean() == pytest.approx(literal.Network(scenario).floor(), abs=4 * error + 1e-12)
    assert 4 * error < 0.02 * result.staleness_cost, "too noisy to notice a wrong staleness"


@settings(max_examples=20)
@given(strategies.scenarios(inputs=["known"], ideal_hops=True), strategies.seeds)
def test_a_mismatch_is_the_sum_of_the_innovations_not_yet_sent(scenario, seed):
    network, env = literal.Network(scenario), SchedulingEnv(scenario)
    actions, layout = random_actions(network, seed), env.layout
    # Innovations do not depend on the actions, so a silent episode can supply them.
    silent = literal.Episode(network, luck_of(network, seed))
    for action in actions:
        silent.step(0 * action)

    observation, _ = env.reset(seed=seed)
    for k, action in enumerate(actions):
        newest = k - layout.age_of(observation)
        oldest = newest - layout.lag_of(observation) + 1
        for index, link in enumerate(silent.links):
            A, innovations = link.loop.A, link.loop.innovations
            missing = range(oldest[index], newest[index] + 1)
            total = sum(np.linalg.matrix_power(A, k - t) @ innovations[t] for t in missing)
            assert_allclose(layout.mismatch_of(observation, index), total, rtol=1e-5, atol=1e-7)
        observation = env.step(action)[0]


def test_one_loops_decisions_do_not_depend_on_anothers():
    """The fleet's first loop under dVoI: alone, in the fleet, and beside loops that misbehave."""
    fleet = strategies.builtin("fleet")
    fleet["hop"][0]["loss"] = 0.2
    rng = np.random.default_rng(0)

    def history(scenario, disturb):
        env, policy = SchedulingEnv(scenario), GainAbovePrice(scenario)
        observation, info = env.reset(seed=5)
        rows = []
        for _ in range(200):
            action = policy.predict(observation)[0]
            rows.append([*action[:3], *info["dvoi"][:3]])
            if disturb:
                action[3:] = rng.integers(2, size=len(action) - 3)
            observation, _, _, _, info = env.step(action)
        return np.array(rows)

    alone = history(fleet | {"loop": fleet["loop"][:1]}, disturb=False)
    assert alone[:, :3].sum(axis=0).min() > 3
    assert_array_equal(history(fleet, disturb=False), alone)
    assert_array_equal(history(fleet, disturb=True), alone)


def test_a_slow_hop_is_a_quick_one_followed_by_free_ones():
    slow, split = SchedulingEnv(chain(40, [3, 1])), SchedulingEnv(chain(40, [1, 1, 1, 1]))
    slow.reset(seed=0)
    split.reset(seed=0)
    for first, last in np.random.default_rng(0).integers(2, size=(40, 2)):
        one, other = slow.step([first, last])[4], split.step([first, 1, 1, last])[4]
        assert_allclose(one["dvoi"], other["dvoi"][[0, 3]], rtol=1e-12)
        for cost in ("lqg_cost", "staleness_cost"):
            assert one[cost] == pytest.approx(other[cost], rel=1e-12)


def test_gain_is_what_sending_saves():
    """On an instant hop the saving comes in the same step, so it holds in every episode."""
    scenario = chain(10, [0], strategies.random_loop(np.random.default_rng(0), "plant", 3, 2, 2))
    env = SchedulingEnv(scenario)
    for k in range(10):
        staleness = []
        for last in (0, 1):
            _, info = env.reset(seed=0)
            for _ in range(k):
                info = env.step([0])[4]
            staleness.append(env.step([last])[4]["staleness_cost"])
        assert staleness == pytest.approx([-info["dvoi"][0], 0])
