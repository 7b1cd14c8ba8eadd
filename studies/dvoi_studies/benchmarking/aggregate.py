"""The interquartile mean and its stratified bootstrap (Agarwal et al., NeurIPS 2021)."""

from collections.abc import Sequence

import numpy as np

from dvoi_gym.support.arrays import Flags, Floats

Interval = tuple[float, float] | None

RESAMPLES = 5000
_MOST_BLOCKS = 250


def interquartile_mean(strata: Sequence[Floats]) -> Floats:
    """The mean of the middle half, over all strata's last axes. Each stratum weighs the same.

    A score that straddles a quartile counts in part. `scipy.stats.trim_mean` cuts whole scores, a
    seventh of 7 but 8 of 35, which would rank one policy differently by its number of seeds.
    """
    sizes = [stratum.shape[-1] for stratum in strata]
    scores = np.concatenate(strata, axis=-1)
    order = scores.argsort(axis=-1)
    weights = np.repeat(1 / (len(sizes) * np.array(sizes)), sizes)[order]
    ends = weights.cumsum(axis=-1)
    kept = np.minimum(ends, 0.75) - np.maximum(ends - weights, 0.25)
    kept[kept < 1e-12] = 0  # rounding must not let in a trace of a huge trimmed score
    mean: Floats = np.average(np.take_along_axis(scores, order, -1), axis=-1, weights=kept)
    return mean


def block_sums(costs: Floats) -> Floats:
    """Episodes in a few blocks, so that resampling takes no longer for a million of them."""
    return np.array([block.sum() for block in np.array_split(costs, min(len(costs), _MOST_BLOCKS))])


def scores_of(costs: Floats, alive: Flags) -> Floats:
    """From costs [..., rival and runs]. Two zeros tie, and a run that is not `alive` scores 0."""
    rival, own = costs[..., :1], costs[..., 1:]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(alive, np.where(rival == own, 1.0, rival / own), 0)


class Bootstrap:
    """A resample draws each scenario's runs anew, with replacement.

    It draws the episodes once, for every run and rival, since they all met the same noise.
    """

    def __init__(self, blocks: int, seed: int) -> None:
        self._generator = np.random.default_rng(seed)
        self._counts = self._generator.multinomial(blocks, np.full(blocks, 1 / blocks), RESAMPLES)

    def scores(self, costs: Floats, alive: Flags) -> Floats:
        """The next scenario's, as [resample, run], from costs [rival and runs, block]."""
        scores = scores_of(self._counts.astype(float) @ costs.T, alive)
        drawn = self._generator.integers(len(alive), size=scores.shape)
        return np.take_along_axis(scores, drawn, axis=1)

    def interval(self, resampled: Floats) -> Interval:
        low, high = np.quantile(resampled, [0.025, 0.975], method="inverted_cdf")
        return (float(low), float(high)) if self._counts.shape[1] > 1 else None
