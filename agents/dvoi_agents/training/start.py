"""The baselines that a run starts from and is judged by, each tuned once for several runs."""

from functools import lru_cache

import numpy as np

from dvoi_agents.scheduling.channel_features import RADIO_FEATURES, SCALES
from dvoi_agents.scheduling.features import link_kinds
from dvoi_baselines.registry import CENTRALISED_BASELINE, make
from dvoi_baselines.tuned.threshold import Threshold
from dvoi_gym.scenario import Scenario
from dvoi_gym.support.arrays import Floats

baseline = lru_cache(maxsize=16)(make)


def tuned_start(scenario: Scenario, centralised: bool, budgets: bool) -> tuple[Floats, Floats]:
    """`threshold`'s thresholds [link], and its reactions as weights [kind, radio feature].

    Under budgets it is tuned with those hops free, and their learned prices are added later.
    """
    if budgets:
        scenario = scenario.with_prices([hop.price * (hop.budget is None) for hop in scenario.hops])
    rule = baseline(CENTRALISED_BASELINE if centralised else "threshold", scenario)
    assert isinstance(rule, Threshold)
    kinds = link_kinds(scenario)
    weights = np.zeros((kinds.max() + 1, len(RADIO_FEATURES)))
    for name, powers in rule.reactions.items():
        weights[kinds, RADIO_FEATURES.index(name)] = -powers / SCALES.get(name, 1.0)
    # A loop that the rule leaves silent gets a threshold that training can still bring down.
    return np.minimum(rule.thresholds, 1e9 * rule.layout.gain_scale), weights
