"""Admission and loss, as a scheduler sees them: a link's lag shows whether it got through."""

import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from dvoi_gym import SchedulingVectorEnv
from tests.gym.strategies import chain, scalar_loop


def outcomes(requests, envs=2000, **hop):
    """Who got through on one shared hop, as [k, episode, link], for requests [k, link]."""
    steps, links = np.shape(requests)
    env = SchedulingVectorEnv(envs, chain(steps, [1], scalar_loop(A=0.5, count=links), **hop))
    env.reset(seed=0)
    observations = [env.step(np.tile(request, (envs, 1)))[0] for request in requests]
    return env.layout.lag_of(np.array(observations)) == 1


@pytest.mark.parametrize("capacity", [1, 2, 4])
def test_every_subset_that_fills_the_slots_is_equally_likely(capacity):
    through = outcomes([[1, 1, 0, 1, 1, 0, 1]] * 10, capacity=capacity).reshape(-1, 7)
    assert (through.sum(axis=1) == capacity).all()
    assert not through[:, [2, 5]].any()
    _, counts = np.unique(through @ 2 ** np.arange(7), return_counts=True)
    assert len(counts) == math.comb(5, capacity)
    assert stats.chisquare(counts).pvalue > 1e-4


def test_requests_within_the_capacity_are_all_admitted():
    requests = np.array([[1, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0], [0, 1, 0, 1]])
    assert (outcomes(requests, capacity=2) == requests[:, None]).all()


@pytest.mark.parametrize("loss", [0, 0.05, 0.3, 1])
def test_losses_are_independent_and_come_at_the_stated_rate(loss):
    lost = ~outcomes(np.ones((10, 2)), loss=loss)
    for events, chance in [
        (lost, loss),
        (lost[..., 0] & lost[..., 1], loss**2),
        (lost[::2] & lost[1::2], loss**2),
    ]:
        assert stats.binomtest(int(events.sum()), events.size, chance).pvalue > 1e-4


def test_a_lost_packet_has_used_its_slot():
    through = outcomes(np.ones((10, 4)), capacity=2, loss=0.4)
    counts = np.bincount(through.sum(axis=2).ravel())
    assert stats.chisquare(counts, counts.sum() * np.array([0.16, 0.48, 0.36])).pvalue > 1e-4


def test_a_links_luck_does_not_depend_on_earlier_or_other_requests():
    requests = np.random.default_rng(0).integers(2, size=(20, 3))
    always = outcomes(np.ones((20, 3)), envs=50, loss=0.5)
    assert_array_equal(outcomes(requests, envs=50, loss=0.5), always & requests[:, None])


def test_a_request_pays_whatever_becomes_of_it():
    env = SchedulingVectorEnv(3, chain(5, [1], scalar_loop(count=4), price=2.5, capacity=1, loss=1))
    env.reset(seed=0)
    info = env.step([[1, 1, 1, 1], [0, 1, 0, 0], [0, 0, 0, 0]])[4]
    assert info["communication_cost"].tolist() == [10, 2.5, 0]
    assert info["transmissions"].tolist() == [[4], [1], [0]]
