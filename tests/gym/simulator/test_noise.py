"""The random draws. Seeds are fixed, and limits are wide enough to hold for almost any."""

import numpy as np
import pytest
from scipy import stats

from dvoi_gym.simulator.seeding import episode_keys
from tests.gym import draws

SIZE = 100_000


@pytest.fixture(scope="module")
def normals():
    """[row, draw], four million in all."""
    sample = draws.normals(episode_keys(np.arange(10_000), 0), steps=100, loop=0, rows=4)
    return sample.transpose(1, 0, 2).reshape(4, -1)


def assert_equally_likely(cells, count):
    assert 1e-4 < stats.chisquare(np.bincount(cells, minlength=count)).pvalue < 1 - 1e-4


def test_every_row_is_standard_normal(normals):
    for row in normals:
        assert_equally_likely((stats.norm.cdf(row) * 200).astype(int), 200)


@pytest.mark.parametrize(
    ("power", "mean", "variance"), [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]
)
def test_moments(normals, power, mean, variance):
    error = np.sqrt(variance / normals.size)
    assert np.prod([normals] * power, axis=0).mean() == pytest.approx(mean, abs=4 * error)


@pytest.mark.parametrize("limit", [3, 3.5, 4, 4.5])
@pytest.mark.parametrize("sign", [1, -1])
def test_tails(normals, limit, sign):
    low, high = stats.binom.interval(1 - 1e-4, normals.size, stats.norm.sf(limit))
    assert max(low, 1) <= np.count_nonzero(sign * normals > limit) <= high


def test_the_two_draws_of_a_pair_are_independent(normals):
    first, second = (stats.norm.cdf(normals[:2]) * 20).astype(int)
    assert_equally_likely(20 * first + second, 400)


@pytest.mark.parametrize("use", draws.USES)
def test_channel_draws_are_uniform(use):
    sample = draws.uniforms(
        use, episode_keys(0, np.arange(2000)), steps=100, loop=0, position=0
    ).ravel()
    assert sample.min() >= 0
    assert sample.max() < 1
    assert_equally_likely((sample * 200).astype(int), 200)


def test_no_correlation_between_seeds_episodes_steps_loops_and_uses():
    base = 2 * np.arange(SIZE // 5)
    series = []
    for seed, episode in [(0, 0), (1, 0), (0, 1), (1, 1), (2**32, 0)]:
        keys = episode_keys(base + seed, episode)
        for loop in (0, 1):
            series += [*draws.normals(keys, 2, loop, 3).reshape(6, -1)]
            for position in (0, 1):
                for use in draws.USES:
                    series += [*draws.uniforms(use, keys, 2, loop, position) - 0.5]
    # Magnitudes too: two draws that shared a radius would still be uncorrelated.
    correlations = np.corrcoef([*series, *np.abs(series)]) - np.eye(2 * len(series))
    assert np.abs(correlations).max() < 6 / np.sqrt(len(base))


def test_no_correlation_along_an_episode():
    series = draws.normals(episode_keys(0, 0), SIZE, loop=0, rows=1).ravel()
    autocorrelation = np.fft.irfft(np.abs(np.fft.rfft(series)) ** 2)[1:] / SIZE
    assert np.abs(autocorrelation).max() < 6 / np.sqrt(SIZE)


def test_no_draw_is_used_twice():
    keys = episode_keys(np.arange(4)[:, None], np.arange(4)).ravel()
    sample = np.ravel(
        [
            draws.uniforms(use, keys, 300, loop, position)
            for use in draws.USES
            for loop in (0, 1, 2, 1024, 65_536, 99_999)
            for position in (0, 1, 2, 9_999)
        ]
    )
    assert len(np.unique(sample)) == len(sample)
