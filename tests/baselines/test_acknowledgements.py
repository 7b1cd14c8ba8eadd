"""The baselines where acknowledgements are late or lost."""

import numpy as np
import pytest

import dvoi_baselines
from dvoi_baselines import NotApplicable, lower_bound
from dvoi_gym import evaluate
from tests.baselines.cases import assert_simulation_agrees, network, plant, play


def test_dvoi_on_backhaul_against_an_independent_simulation():
    result = evaluate("backhaul", dvoi_baselines.make("dvoi", "backhaul"), 4000, seed=0)
    assert abs(result.excess_cost - 4089) < 3 * np.hypot(8, result.excess_ci95 / 1.96)
    assert result.transmissions == pytest.approx([163.6, 100.9], rel=0.005)


def test_periodic_on_one_hop_costs_the_same_with_any_acknowledgements():
    costs = set()
    for keys in ({}, {"ack_delay": 3}, {"ack_loss": 0.4}, {"ack_delay": 7, "ack_loss": 1}):
        scenario = network(30, [{"price": 6, "loss": 0.3, "delay": 2} | keys], plant(1.05))
        policy = dvoi_baselines.make("periodic", scenario)
        costs.add((evaluate(scenario, policy, 50).excess_cost, policy.expected_excess_cost))
    assert len(costs) == 1


def test_periodic_is_exact_until_a_relay_has_to_guess():
    prompt, late = {"price": 3, "loss": 0.2}, {"price": 3, "loss": 0.2, "ack_delay": 3}
    assert_simulation_agrees(dvoi_baselines.make("periodic", network(30, [late, prompt], plant(1))))
    guessing = dvoi_baselines.make("periodic", network(30, [prompt, late], plant(1)))
    assert guessing.expected_excess_cost is None
    assert "'hop1' sets ack_delay" in guessing.inexact_because


def test_a_relay_without_acknowledgements_does_not_repeat_itself_for_ever():
    scenario = network(30, [{}, {"loss": 0.1, "ack_loss": 1}], plant(1))
    _, requests = play(dvoi_baselines.make("periodic", scenario, period=4))
    assert (requests[1:, :, 1] == requests[:-1, :, 0]).all()


def test_the_optimum_is_withheld_and_the_bound_is_that_of_a_sender_who_knows_more():
    prompt, late = (
        network(10, [{"price": 3, "loss": 0.2} | keys], plant(1))
        for keys in ({}, {"ack_loss": 0.5})
    )
    with pytest.raises(NotApplicable, match="ack_loss"):
        dvoi_baselines.make("optimal", late)
    assert lower_bound(late).value == lower_bound(prompt).value
