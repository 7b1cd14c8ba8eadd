import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dvoi_studies.benchmarking.aggregate import block_sums, interquartile_mean

SCORES = st.floats(0, 3) | st.just(1e20)


@given(st.integers(1, 7), st.integers(1, 6), st.data())
def test_it_is_scipys_trimmed_mean_where_that_cuts_exact_quarters(scenarios, seeds, data):
    size = scenarios * seeds
    scores = np.array(data.draw(st.lists(SCORES, min_size=size, max_size=size)))
    found = interquartile_mean(list(scores.reshape(scenarios, seeds)))
    assert found == pytest.approx(stats.trim_mean(scores.repeat(4 if size % 4 else 1), 0.25))


@given(st.lists(st.lists(SCORES, min_size=1, max_size=5), min_size=1, max_size=7))
def test_unequal_seeds_weigh_each_scenario_alike(strata):
    length = 4 * math.lcm(*map(len, strata))
    repeated = np.concatenate([np.repeat(each, length // len(each)) for each in strata])
    found = interquartile_mean([np.array(each) for each in strata])
    assert found == pytest.approx(stats.trim_mean(repeated, 0.25))


@pytest.mark.parametrize("seeds", [1, 2, 3, 5])
def test_more_seeds_of_the_same_score_change_nothing(seeds):
    scores = np.array([0, 0.1, 0.7, 0.8, 0.9, 1, 1.1])
    found = interquartile_mean([np.full(seeds, each) for each in scores])
    assert found == pytest.approx((0.1 / 4 + 0.7 + 0.8 + 0.9 + 1 / 4) / 3.5)


def test_resamples_are_trimmed_one_by_one():
    scores = np.random.default_rng(0).random((3, 50, 4))
    expected = stats.trim_mean(np.concatenate(scores, axis=1), 0.25, axis=1)
    assert interquartile_mean(list(scores)) == pytest.approx(expected)


@pytest.mark.parametrize("episodes", [1, 249, 251, 10_007])
def test_blocks_lose_no_episode(episodes):
    assert block_sums(np.arange(episodes) + 1.0).sum() == episodes * (episodes + 1) / 2
