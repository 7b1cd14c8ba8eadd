import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dvoi_gym import SchedulingEnv, evaluate, load_scenario
from tests.gym import literal
from tests.gym.draws import luck_of
from tests.gym.policies import GainAbovePrice
from tests.gym.simulator.agreement import assert_agreement
from tests.gym.strategies import builtin, chain, random_loop, scalar_loop

PLANTS = {
    "scalar": scalar_loop(inputs="estimated"),
    "pendulum": builtin("pendulum")["loop"][0] | {"inputs": "estimated"},
    "more inputs than outputs": random_loop(
        np.random.default_rng(2), "p", 3, 3, 2, inputs="estimated"
    ),
}


@pytest.mark.parametrize(
    ("name", "total", "error", "transmissions"),
    [("pendulum", 7776, 18, [19.9, 12.1]), ("scalar", 1296.1, 1.2, [38.8, 33.85])],
)
def test_reference_figures(name, total, error, transmissions):
    scenario = load_scenario(name).with_inputs("estimated")
    result = evaluate(scenario, GainAbovePrice(scenario), episodes=20_000)
    for mean, ci95 in [
        (result.total_cost, result.total_ci95),
        (result.floor + result.excess_cost, result.excess_ci95),
    ]:
        assert mean == pytest.approx(total, abs=3.5 * np.hypot(error, ci95 / 1.96))
    assert result.transmissions == pytest.approx(transmissions, abs=0.2)


@pytest.mark.parametrize("delays", [[1, 1], [2, 0], [1, 1, 1], [3], [2, 3], [1, 3, 1, 0]], ids=str)
@pytest.mark.parametrize("plant", PLANTS)
def test_the_literal_simulator_agrees_for_total_delays_2_3_and_5(plant, delays):
    assert_agreement(chain(45, delays, PLANTS[plant], loss=0.1), seed=1)


def test_the_literal_least_squares_match_the_closed_form_for_total_delay_2():
    network = literal.Network(chain(10, [1, 1], PLANTS["more inputs than outputs"]))
    episode = literal.Episode(network, luck_of(network, seed=0))
    loop, design = episode.loops[0], network.designs[0]
    A, B, C, Qe, Re = design.A, design.B, design.C, design.Qe, design.Re
    for k in range(1, 10):
        episode.step([1, 1])
        free, y = A @ loop.filtered[k - 1], loop.y[k]
        guess = np.linalg.solve(B.T @ C.T @ Qe @ C @ B + Re, B.T @ C.T @ Qe @ (y - C @ free))
        offer = free + B @ loop.u[k - 1] + design.K[k] @ (y - C @ (free + B @ guess))
        assert_allclose(loop.nodes[0].value, offer, rtol=1e-9)


@pytest.mark.parametrize("delays", [[0], [1], [1, 0]], ids=str)
def test_no_input_is_unknown_up_to_total_delay_1(delays):
    actions = np.random.default_rng(0).integers(2, size=(20, len(delays)))
    runs = []
    for inputs in ("known", "estimated"):
        env = SchedulingEnv(chain(20, delays, scalar_loop(inputs=inputs)))
        env.reset(seed=0)
        runs.append([np.append(*env.step(action)[:2]) for action in actions])
    assert_array_equal(*runs)


def test_the_pendulum_stays_upright_over_a_long_horizon():
    """A filter that fed on its own guesses would drift away."""
    costs = []
    for inputs in ("known", "estimated"):
        scenario = load_scenario(builtin("pendulum", horizon=5000)).with_inputs(inputs)
        costs.append(evaluate(scenario, GainAbovePrice(scenario), episodes=16).total_cost)
    assert costs[1] == pytest.approx(costs[0], rel=0.05)
