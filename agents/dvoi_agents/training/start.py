"""The baselines that a run starts from and is judged by, each tuned once for several runs."""

from functools import lru_cache

import numpy as np

from dvoi_agents.scheduling.features import SCALES
from dvoi_agents.scheduling.network import REACTIONS
from dvoi_agents.scheduling.routes import link_kinds
from dvoi_agents.training.rewards import route_prices
from dvoi_agents.training.settings import Settings
from dvoi_baselines.registry import CENTRALISED_BASELINE, make
from dvoi_baselines.tuned.threshold import Threshold
from dvoi_gym.scenario import Scenario
from dvoi_gym.support.arrays import Floats

baseline = lru_cache(maxsize=16)(make)


def start_of(scenario: Scenario, settings: Settings) -> tuple[Floats, Floats | None]:
    """The first thresholds [link], and for distributed radios the weights [kind, reaction].

    Under budgets they are for free hops, and the learned prices are added later.
    """
    prices = np.array([hop.price for hop in scenario.hops])
    if settings.budgets:
        prices *= [hop.budget is None for hop in scenario.hops]
        scenario = scenario.with_prices(prices)
    if not settings.tuned:
        own = prices[[link.hop for link in scenario.links]]
        return route_prices(scenario, prices) if settings.budgets else own, None
    rule = baseline(CENTRALISED_BASELINE if settings.centralised else "threshold", scenario)
    assert isinstance(rule, Threshold)
    # A loop that the rule leaves silent gets a threshold that training can still bring down.
    thresholds = np.minimum(rule.thresholds, 1e9 * rule.layout.gain_scale)
    if settings.centralised or not scenario.media:
        return thresholds, None
    kinds = link_kinds(scenario)
    weights = np.zeros((kinds.max() + 1, len(REACTIONS)))
    for name, powers in rule.reactions.items():
        weights[kinds, REACTIONS.index(name)] = -powers / SCALES.get(name, 1.0)
    return thresholds, weights
