"""The baselines on a link that replays a log."""

import pytest

import dvoi_baselines
from dvoi_baselines import NotApplicable
from dvoi_gym import evaluate
from tests.baselines.cases import network

LOG = {"lost": [packet in (3, 4, 5, 11, 17, 18, 23) for packet in range(24)]}


def remote(A, log):
    return network(100, [{"measured": log}], {"name": "plant", "A": A, "W": 1})


def test_replay_costs_the_mean_over_the_logs_places():
    scenario = remote(1.1, LOG)
    result = evaluate(scenario, dvoi_baselines.make("always", scenario), 20_000)
    assert abs(result.excess_cost - 160.034) < 2 * result.excess_ci95 < 1.5


def test_exact_figures_are_withheld():
    assert "sets measured" in dvoi_baselines.make("periodic", remote(1, LOG)).inexact_because
    with pytest.raises(NotApplicable, match="sets measured"):
        dvoi_baselines.make("optimal", remote(1, LOG))


def test_bursts_end_where_the_log_says_and_not_where_its_chain_would():
    """Bursts of 4 would make this plant's tail heavy, if they could last any longer."""
    for repeats, unseen in ((1, False), (2000, True)):
        scenario = remote(1.2, {"lost": [1, 1, 1, 1, 0, 0, 0, 0] * repeats})
        assert (
            evaluate(scenario, dvoi_baselines.make("always", scenario), 100).heavy_tailed == unseen
        )


def test_the_bound_does_not_take_a_log_for_its_chain():
    """The chain's long bursts would put the bound above what sending at every step costs."""
    scenario = remote(1.2, {"lost": [1, 1, 1, 1, 0, 0, 0, 0]})
    always = evaluate(scenario, dvoi_baselines.make("always", scenario), 200)
    bound = dvoi_baselines.lower_bound(scenario)
    assert (bound.losses_kept, bound.relaxed) == ((), ("loss",))
    assert bound.value < always.excess_cost
