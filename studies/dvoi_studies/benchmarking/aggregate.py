"""The interquartile mean and its stratified bootstrap (Agarwal et al., NeurIPS 2021)."""

from collections.abc import Sequence

import numpy as np

from dvoi_gym.support.arrays import Flags, Floats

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


def ratio(rival: Floats, own: Floats) -> Floats:
    """Two costs of zero tie."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(rival == own, 1.0, rival / own)


def resampled_scores(
    rivals: Sequence[Floats], runs: Sequence[Floats], alive: Sequence[Flags], seed: int
) -> list[Floats]:
    """Each scenario's scores [resample, run], from costs `rivals[s][block]`, `runs[s][run, block]`.

    A resample draws each scenario's runs anew, with replacement. It draws the episodes once, for
    every run and rival, since they all met the same noise. A run that is not `alive` scores 0.
    """
    generator, blocks = np.random.default_rng(seed), len(rivals[0])
    counts = generator.multinomial(blocks, np.full(blocks, 1 / blocks), RESAMPLES).astype(float)
    strata = []
    for rival, own, scoring in zip(rivals, runs, alive, strict=True):
        costs = counts @ np.vstack([rival, own]).T
        scores = np.where(scoring, ratio(costs[:, :1], costs[:, 1:]), 0)
        drawn = generator.integers(len(own), size=(RESAMPLES, len(own)))
        strata.append(np.take_along_axis(scores, drawn, axis=1))
    return strata


def percentile_interval(resampled: Floats) -> tuple[float, float]:
    low, high = np.quantile(resampled, [0.025, 0.975], method="inverted_cdf")
    return float(low), float(high)
