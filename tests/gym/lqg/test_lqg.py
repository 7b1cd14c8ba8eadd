import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import linalg

from dvoi_gym import ScenarioError, design, floor, load_scenario
from dvoi_gym.lqg import square_root
from tests.gym import literal, strategies
from tests.gym.strategies import builtin, chain, random_loop, scalar_loop

FLOORS = {"pendulum": 4452.260, "scalar": 127.977, "fleet": 5519.556, "congested": 1924.854}


@pytest.mark.parametrize("name", FLOORS)
def test_reference_floors(name):
    assert floor(name) == pytest.approx(FLOORS[name], abs=5e-4)
    assert literal.Network(builtin(name)).floor() == pytest.approx(FLOORS[name], abs=5e-4)


def test_the_pendulums_reference_gain():
    assert_allclose(
        design("pendulum")[0].L[0], [[-0.39632, -1.10747, 38.78956, 5.81818]], atol=5e-6
    )


def test_the_published_gain_of_the_michigan_cart_pendulum():
    """From the Control Tutorials for MATLAB and Simulink: the inverted pendulum, digital design."""
    cart, mass, friction, inertia, g, length = 0.5, 0.2, 0.1, 0.006, 9.8, 0.3
    turning, lever = inertia + mass * length**2, mass * length
    p = inertia * (cart + mass) + cart * mass * length**2
    A = [
        [0, 1, 0, 0],
        [0, -turning * friction / p, lever**2 * g / p, 0],
        [0, 0, 0, 1],
        [0, -lever * friction / p, lever * g * (cart + mass) / p, 0],
    ]
    B = [[0], [turning / p], [0], [lever / p]]
    loop = builtin("pendulum")["loop"][0] | {"A": A, "B": B, "Q": [5000, 0, 100, 0]}
    gain = design(chain(2000, [1], loop))[0].L[0]
    assert_allclose(gain, [[-61.9933, -33.5040, 95.0597, 18.8300]], atol=5e-5)


@pytest.mark.parametrize(
    "table",
    [*builtin("fleet")["loop"], random_loop(np.random.default_rng(0), "many", 5, 2, 3)],
    ids=lambda table: table["name"],
)
def test_stationary_gains_agree_with_python_control(table):
    control = pytest.importorskip("control")
    scenario = load_scenario(chain(5000, [1], table | {"route": ["hop0"]}))
    loop, gains = scenario.loops[0], design(scenario)[0]
    plant = control.ss(table["A"], table["B"], table["C"], 0)
    if "dt" in table:
        plant = control.c2d(plant, table["dt"])
    A, B, C = plant.A, plant.B, plant.C

    L, S, _ = control.dlqr(A, B, loop.Q, loop.R)
    assert_allclose(gains.L[0], L, rtol=1e-7)
    assert_allclose(gains.Gamma[0], A.T @ S @ A + loop.Q - S, rtol=1e-6)  # the Riccati equation
    # python-control gives the predictor's gain, which is A times the filter's.
    predictor, _, _ = control.dlqe(A, np.eye(len(A)), C, loop.W, loop.V)
    assert_allclose(A @ gains.K[-1], predictor, rtol=1e-7)
    assert np.abs(linalg.eigvals(A - B @ gains.L[0])).max() < 1
    assert np.abs(linalg.eigvals(A - A @ gains.K[-1] @ C)).max() < 1


@given(strategies.loops())
def test_time_varying_gains_agree_with_the_plain_recursions(table):
    horizon = 70  # long enough for many recursions to settle, where the product stops iterating
    gains, plain = design(chain(horizon, [1], table))[0], literal.Design(table, horizon)
    for name in ("L", "K", "Gamma"):
        expected = np.array([value for _, value in sorted(getattr(plain, name).items())])
        assert_allclose(getattr(gains, name), expected, atol=1e-8 * np.abs(expected).max())
    # An innovation's covariance is what the measurement takes off the error's.
    priors = [
        plain.x0_cov,
        *(plain.A @ plain.Sigma[k] @ plain.A.T + plain.W for k in range(horizon)),
    ]
    removed = np.subtract(priors, list(plain.Sigma.values()))
    assert_allclose(gains.Z, removed, atol=1e-8 * np.abs(priors).max())
    assert gains.floor == pytest.approx(plain.floor(), rel=1e-8)


def test_a_slowly_settling_recursion_is_not_cut_short():
    """With A = 1 and no process noise, the filter averages: K_k = 1 / (k + 2)."""
    gains = design(chain(3000, [1], scalar_loop(A=1, W=0, V=1, x0_cov=1)))[0]
    assert_allclose(gains.K.ravel(), 1 / (np.arange(3001) + 2), rtol=1e-10)


def test_the_floor_of_one_step():
    """S_0 = 1 + 4·3 − 6²/4 = 4, Γ_0 = 9 and Σ_0|0 = 1, so 4·25 + 4·2 + 3·7 + 9·1."""
    loop = scalar_loop(A=2, W=7, V=2, R=1, Qf=3, x0_mean=5, x0_cov=2)
    assert floor(chain(1, [1], loop)) == pytest.approx(138)


def test_gains_are_shared_between_prices_and_cannot_be_overwritten():
    pendulum = load_scenario("pendulum")
    gains = design(pendulum)[0]
    assert design(pendulum.with_prices([1, 2]))[0] is gains
    for name in ("A", "L", "K", "Z", "Gamma_root"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(gains, name)[...] = 0


def test_a_floor_near_the_saturated_cost_is_refused():
    with pytest.raises(ScenarioError, match=r"'plant'.*Rescale"):
        floor(chain(10, [1], scalar_loop(Q=1e24)))


@given(strategies.seeds)
def test_square_roots_of_singular_and_badly_scaled_covariances(seed):
    rng = np.random.default_rng(seed)
    scale = 10.0 ** rng.integers(-8, 9, size=5) * (rng.random(5) < 0.8)
    factor = scale[:, None] * rng.normal(size=(5, rng.integers(1, 7)))
    root = square_root(factor @ factor.T)
    assert (np.abs(root @ root.T - factor @ factor.T) <= 1e-12 * np.outer(scale, scale)).all()
