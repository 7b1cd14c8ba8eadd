import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dvoi_baselines import BudgetError, calibrate, make
from dvoi_baselines.budgets.price_search import PriceSearch, Target
from dvoi_gym import UserError, evaluate
from dvoi_gym.simulator.seeding import Purpose, reserved_seed
from tests.baselines.cases import network, plant


def budgeted(*budgets, A=1.2, horizon=50, **changes):
    hops = [{"price": 4, "budget": budget} for budget in budgets]
    return network(horizon, hops, plant(A, **changes))


def test_calibrated_dvoi_meets_the_fleets_budgets_on_fresh_episodes():
    calibration = calibrate("fleet")
    fresh = evaluate(calibration.scenario, make("dvoi", calibration.scenario), 4000, seed=1)
    assert fresh.transmissions == pytest.approx([120, 60, 30], rel=0.02)
    assert calibration.transmissions == pytest.approx([120, 60, 30], rel=0.005)
    # From an independent simulation.
    assert calibration.prices == pytest.approx([5.85, 9.4, 10.6], rel=0.03)
    assert fresh.staleness_cost == pytest.approx(5255, rel=0.01)
    assert calibration.result.seed == reserved_seed(Purpose.CALIBRATION)
    assert calibration.notes == ()


def test_a_slack_budget_is_free_and_a_hop_without_one_keeps_its_price():
    calibration = calibrate(budgeted(1000, None, 8), episodes=500)
    assert calibration.prices[:2] == (0, 4)
    assert calibration.transmissions[2] == pytest.approx(8, rel=0.005)
    assert [hop.budget for hop in calibration.scenario.hops] == [1000, None, 8]


def test_a_budget_that_an_earlier_hop_makes_slack_is_free():
    calibration = calibrate(budgeted(10, 15), episodes=500)
    assert calibration.prices[1] == 0
    assert calibration.transmissions == pytest.approx([10, 10], rel=0.005)


def test_an_unused_hop_is_free():
    assert calibrate(budgeted(10, 0, route=["hop0"]), episodes=200).prices[1] == 0


def test_a_policy_that_heeds_only_the_summed_price():
    calibration = calibrate(budgeted(10.3, 10, horizon=30), "optimal", episodes=500)
    assert calibration.prices[0] == 0
    assert calibration.transmissions[1] == pytest.approx(10, rel=0.005)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_cost_does_not_matter(unit):
    usual = calibrate(budgeted(12), episodes=500)
    scaled = calibrate(budgeted(12, Q=unit, R=0.1 * unit), episodes=500)
    assert scaled.prices[0] == pytest.approx(usual.prices[0] * unit, rel=0.02)


def test_a_factory_gets_each_repriced_scenario():
    def half_price(scenario):
        return make("dvoi", scenario.with_prices([scenario.hops[0].price / 2]))

    lines = []
    doubled = calibrate(budgeted(12), half_price, episodes=500, progress=lines.append)
    usual = calibrate(budgeted(12), episodes=500)
    assert doubled.prices[0] == pytest.approx(2 * usual.prices[0], rel=0.02)
    assert lines[0] == "prices [0]: requests [49]"


def test_a_policy_that_moves_in_jumps_stays_under_its_budget_and_says_so():
    calibration = calibrate(budgeted(20, horizon=49), "periodic", episodes=5)
    assert calibration.transmissions == (16,)
    assert calibration.notes == (
        "Hop 'hop0' uses only 16 of its budget of 20: just below this price the policy's use "
        "jumps to 24.",
    )


def test_a_stable_loop_can_live_on_a_budget_of_zero():
    assert calibrate(budgeted(0, A=0.8), episodes=200).transmissions == (0,)


@pytest.mark.parametrize(
    ("scenario", "policy", "cause"),
    [
        (budgeted(10), "always", "10 on hop 'hop0' cannot be met.*50 requests there at every"),
        (budgeted(1, horizon=1000), "dvoi", "cannot be met: even at the highest price"),
        (budgeted(1, horizon=100), "dvoi", "diverging: loop 'plant'.*budget of hop 'hop0'"),
        (budgeted(0, horizon=20), "dvoi", "diverging: loop 'plant'"),
        (budgeted(0, A=1, horizon=200), "dvoi", "diverging: loop 'plant'"),
        (budgeted(10, horizon=500), "never", "diverging.*No budget binds"),
    ],
)
def test_budgets_that_cannot_be_met_or_starve_a_loop(scenario, policy, cause):
    with pytest.raises(BudgetError, match=cause):
        calibrate(scenario, policy, episodes=100)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"scenario": "pendulum"}, "has no budget"),
        ({"policy": make("dvoi", "scalar")}, "a function that makes a policy"),
        ({"policy": "dvio"}, "must be one of"),
        ({"episodes": 0}, "episodes must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_mistakes_are_named(arguments, cause):
    with pytest.raises(UserError, match=cause):
        calibrate(**{"scenario": budgeted(10)} | arguments)


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_the_search_ends_with_every_budget_binding_or_free(seed, hops):
    """Each use falls with its own price, and less so with the others'."""
    rng = np.random.default_rng(seed)
    scales, budgets = 10 ** rng.uniform(-6, 6, hops), rng.uniform(5, 120, hops)
    powers = np.eye(hops) + rng.uniform(0, 0.5 / hops, (hops, hops))

    def use(prices):
        return 100 * np.prod((1 + prices / scales) ** -powers, axis=1)

    search = PriceSearch(use, [1] * hops, {hop: Target(budgets[hop], 1) for hop in range(hops)})
    search.run()
    shares = use(search.prices) / budgets
    assert (shares <= 1.005).all()
    assert ((shares >= 0.995) | (np.array(search.prices) == 0)).all()


@pytest.mark.parametrize("placeholder", [1e-30, 1, 1e18])
def test_a_placeholder_price_of_any_size_leads_to_the_same_price(placeholder):
    scenario = network(20, [{"budget": 5}], plant(1.1, Q=1e-14, R=1e-15))
    expected = calibrate(scenario, episodes=500).prices
    found = calibrate(scenario.with_prices([placeholder]), episodes=500)
    assert found.prices == pytest.approx(expected, rel=0.03, abs=0)
