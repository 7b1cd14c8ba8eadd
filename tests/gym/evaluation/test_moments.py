import functools
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from dvoi_gym.evaluation.moments import Moments
from tests.gym.strategies import seeds


def joined(batches):
    return functools.reduce(operator.add, map(Moments.of, batches))


@given(st.lists(st.integers(1, 30), min_size=2, max_size=6), seeds)
def test_batches_join_to_scipys_interval_for_the_whole_sample(sizes, seed):
    rng = np.random.default_rng(seed)
    batches = [rng.normal(rng.normal(), 1, (size, 3)) for size in sizes]
    moments, sample = joined(batches), np.concatenate(batches)
    interval = stats.ttest_1samp(sample, 0).confidence_interval(0.95)
    assert moments.count == len(sample)
    assert_allclose([moments.mean - moments.ci95, moments.mean + moments.ci95], interval)
    assert_array_equal(moments.largest, sample.max(axis=0))


def test_a_huge_mean_does_not_swamp_a_small_spread():
    sample = np.random.default_rng(0).normal(size=1000)
    moments = joined(np.split(sample + 1e10, 10))
    assert moments.ci95 == pytest.approx(Moments.of(sample).ci95, rel=1e-5)


def test_one_value_has_no_interval():
    assert np.isnan(Moments.of(np.array([3.0])).ci95)


def test_equal_values_have_an_interval_of_zero():
    assert joined([np.full(5, 3.0), np.full(2, 3.0)]).ci95 == 0
