"""The simulator's own interface, on which the other environment forms are built."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dvoi_gym import UserError, load_scenario
from dvoi_gym.simulator import Simulator, records
from dvoi_gym.simulator.seeding import episode_keys
from tests.gym import literal
from tests.gym.draws import luck_of
from tests.gym.simulator.agreement import random_actions
from tests.gym.strategies import mixed, radios


def started(size, horizon=6, scenario=mixed):
    simulator = Simulator(load_scenario(scenario(horizon)), size)
    simulator.queue(episode_keys(9, np.arange(size)))
    simulator.observe()
    return simulator


every_channel = pytest.mark.parametrize("scenario", [mixed, radios])


@every_channel
def test_records_of_an_episode_in_a_later_tile_match_the_literal_simulator(scenario):
    network, simulator, lane = literal.Network(scenario(6)), started(300, 6, scenario), 290
    episode = literal.Episode(network, luck_of(network, seed=9, episode=lane))
    actions, outcomes = random_actions(network, 0), []
    for action in actions:
        batch = np.zeros((300, len(action)))
        batch[lane] = action
        simulator.step(batch)
        outcomes.append(episode.step(action))
        assert_array_equal(simulator.per_link(records.REQUESTED), batch)
        assert_array_equal(simulator.per_link(records.DELIVERED)[lane], outcomes[-1].got_through)
        bills = [
            sum(
                link.hop.price
                for link, bit in zip(episode.links, action, strict=True)
                if bit and link.loop is loop
            )
            for loop in episode.loops
        ]
        assert_allclose(simulator.loop_communication_cost()[lane], bills)

    assert_array_equal(simulator.per_link(records.EPISODE_REQUESTS)[lane], actions.sum(axis=0))
    for field, cost in [
        (records.EPISODE_LQG, "lqg_cost"),
        (records.EPISODE_STALENESS, "staleness_cost"),
    ]:
        expected = sum(getattr(outcome, cost) for outcome in outcomes)
        assert simulator.per_loop(field)[lane].sum() == pytest.approx(expected)


@every_channel
def test_an_ended_episode_stands_still_at_no_cost(scenario):
    simulator = started(2, 1, scenario)
    last, after = (simulator.step(np.ones((2, len(simulator.scenario.links)))) for _ in "ab")
    assert simulator.ended == 2
    assert_array_equal(after.observation, last.observation)
    assert not after.costs[: records.EPISODE_COLLISIONS].any()
    assert not after.transmissions.any()


def test_new_prices_apply_to_one_simulator_and_survive_pickling():
    changed, untouched = started(1), started(1)
    changed.prices = [10, 200, 3000]
    bill = records.COMMUNICATION_COST
    for simulator in (pickle.loads(pickle.dumps(changed)), changed):
        assert simulator.step(np.ones((1, 7))).costs[bill] == 3 * 10 + 3 * 200 + 3000
    assert untouched.step(np.ones((1, 7))).costs[bill] == pytest.approx(3 * 0.7 + 3 * 1.3 + 2.1)


def test_actions_of_the_wrong_shape_never_reach_the_kernel():
    with pytest.raises(ValueError, match="shape"):
        started(3).step(np.ones((2, 7)))


def test_a_batch_too_large_for_memory_is_refused():
    with pytest.raises(UserError, match="GiB"):
        Simulator(load_scenario("fleet"), 10**12)
