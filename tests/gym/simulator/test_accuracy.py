"""Unstable plants over long horizons, where whole estimates would lose every digit."""

import decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dvoi_gym import SchedulingEnv
from tests.gym import literal
from tests.gym.draws import luck_of
from tests.gym.simulator.agreement import assert_agreement
from tests.gym.strategies import builtin, chain, scalar_loop


@pytest.fixture(autouse=True)
def sixty_digits():
    with decimal.localcontext(prec=60):
        yield


def test_small_mismatches_stay_exact_beside_a_huge_state():
    """The sensor always sends and the relay never, so x grows to 1e11 and link 0 stays small."""
    actions = np.tile([1, 0], (135, 1))
    scenario = chain(135, [2, 1])
    episode = assert_agreement(scenario, 0, actions, decimal.Decimal, rtol=1e-11)
    assert abs(episode.loops[0].x[0]) > 1e10


def test_a_long_blackout_leaves_no_rounding_behind():
    """Once packets flow again, staleness is of order one while the state is still huge."""
    scenario = builtin("pendulum", horizon=700)
    actions = np.ones((700, 2))
    actions[20:470, 1] = 0
    episode = assert_agreement(scenario, 0, actions, decimal.Decimal, rtol=1e-8)
    assert max(abs(u[0]) for u in episode.loops[0].u) > 1e8


@pytest.mark.parametrize("inputs", ["known", "estimated"])
def test_rounding_does_not_build_up(inputs):
    scenario = chain(1500, [1, 2], scalar_loop(A=1.5, inputs=inputs))
    actions = np.random.default_rng(0).random((1500, 2)) < 0.8
    assert_agreement(scenario, 0, actions, decimal.Decimal, rtol=1e-9)


def test_a_huge_known_start_changes_nothing_that_schedulers_see():
    actions = np.random.default_rng(0).integers(2, size=(60, 2))
    runs = []
    for mean in (0, 1e9):
        env = SchedulingEnv(chain(60, [1, 1], scalar_loop(x0_mean=mean)))
        env.reset(seed=0)
        runs.append([np.append(*env.step(action)[:2]) for action in actions])
    assert_allclose(*runs, rtol=1e-13)


def test_an_unserved_loop_follows_its_closed_form():
    """With u = 0, x_k = A^k x_0 + Σ A^(k−1−t) w_t, up to a cost of 1e21."""
    scenario = chain(36, [1], scalar_loop(A=2.0))
    luck = luck_of(literal.Network(scenario), seed=0)
    shocks = np.append(luck.x0[0], luck.w[0])
    x = 2.0 ** np.arange(37) * np.cumsum(shocks / 2.0 ** np.arange(37))
    env = SchedulingEnv(scenario)
    env.reset(seed=0)
    costs = [env.step([0])[4]["lqg_cost"] for _ in range(36)]
    assert_allclose(costs, [*x[:35] ** 2, x[35] ** 2 + x[36] ** 2], rtol=1e-12)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_units_of_one_state_do_not_matter(unit):
    pendulum = builtin("pendulum", horizon=60)
    design = literal.Network(pendulum).designs[0]
    to, back = np.diag([1, unit, 1, 1]), np.diag([1, 1 / unit, 1, 1])
    rescaled = {
        "name": "rescaled",
        "A": to @ design.A @ back,
        "B": to @ design.B,
        "C": design.C @ back,
        "W": to @ design.W @ to,
        "V": design.V,
        "Q": back @ design.Q @ back,
        "R": design.R,
        "x0_mean": to @ design.x0_mean,
    }
    actions = np.random.default_rng(0).integers(2, size=(60, 2))
    runs = []
    for scenario in (pendulum, pendulum | {"loop": [rescaled]}):
        env = SchedulingEnv(scenario, reward="total")
        env.reset(seed=0)
        runs.append([np.append(*env.step(action)[:2]) for action in actions])
    assert_allclose(*runs, rtol=1e-6, atol=1e-6)
