"""Figures from an independent simulation of the model: (mean excess cost, standard error)."""

from functools import cache

import numpy as np
import pytest

from dvoi_gym import evaluate
from tests.baselines.cases import built

SCENARIOS = ["pendulum", "scalar", "fleet", "congested"]
ALWAYS = {"pendulum": (9770, 1), "scalar": (1377.2, 0.5), "fleet": (19237, 2)}
PERIODIC = {"pendulum": (3445, 3), "scalar": (1024.8, 0.8), "fleet": (8329, 5)}
DVOI = {"pendulum": (3324, 3), "scalar": (809.5, 0.8), "fleet": (7339, 6), "congested": (7795, 4)}
DVOI_REQUESTS = {
    "pendulum": [19.9, 12.1],
    "scalar": [32.95, 29.0],
    "fleet": [133.3, 53.8, 21.4],
    "congested": [422.0, 355.8],
}
TUNED = {"pendulum": 2267, "scalar": 766.6, "fleet": 6137, "congested": 7730}


@cache
def measured(name, scenario):
    episodes = 10_000 if name == "threshold" else 4000
    return evaluate(scenario, built(name, scenario), episodes, workers=1, keep_episodes=True)


def margin(result, error):
    return 3 * np.hypot(result.excess_ci95 / 1.96, error)


@pytest.mark.parametrize("scenario", ALWAYS)
def test_always(scenario):
    (cost, error), result = ALWAYS[scenario], measured("always", scenario)
    assert result.excess_cost == pytest.approx(cost, abs=margin(result, error))


def test_always_has_a_heavy_tail_where_the_hops_drop_at_random():
    result = measured("always", "congested")
    median = np.median(result.episode_excess_costs)
    assert 1.5e5 <= median <= 2.5e5
    assert result.excess_cost > 10 * median
    assert result.transmissions == (1600, 1600)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_dvoi(scenario):
    (cost, error), result = DVOI[scenario], measured("dvoi", scenario)
    assert result.excess_cost == pytest.approx(cost, abs=margin(result, error))
    gaps = np.abs(np.subtract(result.transmissions, DVOI_REQUESTS[scenario]))
    assert (gaps <= 0.05 + 2 * np.array(result.transmissions_ci95)).all()


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_dvoi_costs_less_than_always(scenario):
    dvoi, always = measured("dvoi", scenario), measured("always", scenario)
    assert dvoi.total_cost + dvoi.total_ci95 < np.median(always.episode_total_costs)
    assert dvoi.excess_cost < always.excess_cost


@pytest.mark.parametrize("scenario", PERIODIC)
def test_periodic_is_no_worse(scenario):
    (cost, error), result = PERIODIC[scenario], measured("periodic", scenario)
    exact = built("periodic", scenario).expected_excess_cost
    assert 0.99 * cost < exact < cost + 3 * error
    assert result.excess_cost == pytest.approx(exact, abs=margin(result, 0))


def test_the_best_periods():
    assert built("periodic", "pendulum").periods == (6,)
    assert built("periodic", "scalar").periods == (2,)


@pytest.mark.slow
def test_periodic_serves_demanding_loops_more_often_on_congested():
    stable, _, marginal, _, _, _, critical, _ = built("periodic", "congested").periods
    assert stable is None
    assert critical < marginal
    result = measured("periodic", "congested")
    # A search over the three kinds' periods found (4, 4, 1), at 11,250 ± 17.
    assert result.excess_cost < 11_250 + margin(result, 17)
    assert not result.heavy_tailed


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.slow
def test_threshold_is_within_half_a_percent(scenario):
    assert measured("threshold", scenario).excess_cost <= 1.005 * TUNED[scenario]


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.slow
def test_aoi_keeps_up_with_periodic(scenario):
    assert (
        measured("aoi", scenario).excess_cost < 1.005 * measured("periodic", scenario).excess_cost
    )
