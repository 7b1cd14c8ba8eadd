"""Estimation, singular V and R, G, N, D and hidden modes, against figures from elsewhere."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from dvoi_gym import ScenarioError, design, evaluate, floor, load_scenario
from tests.gym import literal, strategies
from tests.gym.policies import GainAbovePrice
from tests.gym.strategies import chain, loop_of_kinds, random_loop, scalar_loop

pytestmark = pytest.mark.filterwarnings("ignore:.*growing mode")

EXACT = {"name": "p", "A": [[0.9, 0.1], [0, 0.8]], "B": [0, 1], "W": 0.1, "Q": 1, "R": 1}
PLAIN = EXACT | {"C": [1, 0], "V": 0.1}
TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])


@pytest.mark.parametrize(
    ("loop", "expected"),
    [
        (PLAIN | {"D": 0}, 77.573473),
        (PLAIN | {"D": 3}, 77.573473),
        (PLAIN | {"G": [0.5, 1]}, 41.628048),
        (PLAIN | {"N": [0.3, -0.4]}, 74.588542),
        (PLAIN | {"A": [[0.9, 1], [0, 1]], "B": [1, 0], "W": [0.1, 0.01], "Q": [1, 0]}, 82.206077),
        (PLAIN | {"A": [[0, 1], [0, -2]], "dt": 0.1, "C": [0, 1], "Q": [0, 1]}, 28.972751),
        (PLAIN | {"A": [[0, 1], [-2, -3]], "dt": 0.1}, 149.65256),
        (EXACT, 60.431952),
        (scalar_loop(A=1.1, V=0, R=1), 178.17471),
        ({"name": "p", "A": 1.1, "C": 1, "W": 1, "V": 1}, 63.780752),
        ({"name": "p", "A": [[1, 0.3], [0, 1]], "G": [0.3, 0.7], "W": 0.3}, 0),
        # Minimum variance: x_k = w_{k−1}, for k = 0 … 100.
        (scalar_loop(V=0, R=0), 101),
    ],
)
def test_reference_floors(loop, expected):
    assert floor(chain(100, [1], loop)) == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("kinds", [["N"], ["N", "G"], ["N", "singular R"], ["singular V", "G"]])
def test_stationary_gains_agree_with_python_control(kinds):
    control = pytest.importorskip("control")
    scenario = load_scenario(chain(600, [1], loop_of_kinds(np.random.default_rng(0), "p", kinds)))
    loop, gains = scenario.loops[0], design(scenario)[0]
    L, S, _ = control.dlqr(loop.A, loop.B, loop.Q, loop.R, loop.N)
    assert_allclose(gains.L[0], L, rtol=1e-7)
    assert_allclose(gains.Gamma[0], loop.A.T @ S @ loop.A + loop.Q - S, rtol=1e-6)
    noise = loop.G @ loop.W @ loop.G.T
    predictor = control.dare(loop.A.T, loop.C.T, (noise + noise.T) / 2, loop.V)[2].T
    assert_allclose(loop.A @ gains.K[-1], predictor, rtol=1e-7)


def test_estimation_weighs_staleness_by_q():
    gains = design(chain(5, [1], {"name": "p", "A": 2 * np.eye(2), "W": 1, "Q": [4, 0]}))[0]
    assert gains.L.shape == (5, 0, 2)
    assert_allclose(gains.Gamma, [np.diag([4, 0])] * 5)
    assert_allclose(np.square(gains.gain_root(2)).sum(axis=(1, 2)), [64, 64, 64, 0, 0, 0])


@given(strategies.seeds)
def test_singular_floors_do_not_depend_on_units(seed):
    rng = np.random.default_rng(seed)
    loop = loop_of_kinds(rng, "p", ["singular V", "repeated output", "singular R", "N", "G"])
    x, u, y = (10.0 ** rng.integers(-6, 7, (size, 1)) for size in (3, 2, 3))
    units = {"A": x / x.T, "B": x / u.T, "C": y / x.T, "G": x, "V": y * y.T, "x0_mean": x[:, 0]}
    units |= {"x0_cov": x * x.T, "Q": 1 / (x * x.T), "Qf": 1 / (x * x.T)}
    units |= {"N": 1 / (x * u.T), "R": 1 / (u * u.T)}
    rescaled = loop | {key: unit * loop[key] for key, unit in units.items()}
    assert floor(chain(12, [1], rescaled)) == pytest.approx(floor(chain(12, [1], loop)), rel=1e-7)


@pytest.mark.parametrize(
    "loop",
    [
        scalar_loop(R=0, Qf=0),
        scalar_loop(A=1.3, B=0.7, R=0, Q=0, Qf=1),  # S_{T−1} is zero but for rounding
        scalar_loop(B=[[0.3, 0.7]], R=0),
        scalar_loop(A=0.5, B=0, R=0),
    ],
)
def test_an_input_that_changes_no_cost_is_refused(loop):
    with pytest.raises(ScenarioError, match=r"'plant': R \+ BᵀSB is singular"):
        floor(chain(2, [1], loop))


def test_a_growing_mode_that_zeros_keep_out_of_the_cost_changes_nothing():
    both = PLAIN | {"A": np.diag([0.9, 1.5]), "B": [1, 0], "Q": [1, 0]}
    alone = PLAIN | {"A": 0.9, "B": 1, "C": 1}
    assert floor(chain(500, [1], both)) == pytest.approx(floor(chain(500, [1], alone)), rel=1e-12)
    assert_floor_is_met(chain(500, [1], both))


@pytest.mark.parametrize(
    "hidden",
    [
        {"Q": TURN @ np.diag([1, 0]) @ TURN.T},
        {"Q": TURN @ np.diag([1, 0]) @ TURN.T, "C": TURN[:, 0], "B": TURN[:, 0]},
    ],
)
def test_a_growing_mode_that_rounding_lets_in_is_refused_over_a_long_horizon(hidden):
    loop = PLAIN | {"A": TURN @ np.diag([0.9, 1.5]) @ TURN.T} | hidden
    assert_floor_is_met(chain(10, [1], loop))
    with pytest.raises(ScenarioError, match=r"growing mode at 1\.5.*Shorten the horizon"):
        floor(chain(100, [1], loop))


def test_a_floor_that_a_growing_mode_makes_huge_names_it():
    with pytest.raises(ScenarioError, match=r"floor of .* No input moves the growing mode at 1\.2"):
        floor(chain(200, [1], scalar_loop(B=0)))


def test_rounding_does_not_grow_in_a_state_that_is_known_and_measured():
    """The pseudo-inverse ignores the direction without noise, in which errors grow by 1.5."""
    A = TURN @ np.diag([0.9, 1.5]) @ TURN.T
    assert_floor_is_met(chain(300, [1], EXACT | {"A": A, "G": TURN[:, 0]}))


def test_an_exact_filter_with_an_unstable_zero_is_refused_and_its_remedy_works():
    loop = PLAIN | {"A": [[0.3, 0.7], [0, 0]], "G": [0, 0.7], "C": [-2.1, 0.7], "V": 0}
    assert_floor_is_met(chain(8, [1], loop))
    with pytest.raises(ScenarioError, match=r"accurately.*x0_cov or V positive definite"):
        floor(chain(100, [1], loop))
    assert_floor_is_met(chain(100, [1], loop | {"x0_cov": 0.1}))


def test_free_control_of_an_unstable_zero_is_refused_and_its_remedy_works():
    output = np.array([-2.1, 0.7])
    loop = EXACT | {"A": [[0.3, 0.7], [0, 0]], "Q": np.outer(output, output), "R": 0}
    assert_floor_is_met(chain(8, [1], loop))
    with pytest.raises(ScenarioError, match=r"accurately.*Qf and R positive definite"):
        floor(chain(100, [1], loop))
    assert_floor_is_met(chain(100, [1], loop | {"Qf": 1}))


def assert_floor_is_met(scenario):
    result = evaluate(scenario, GainAbovePrice(scenario), 2000, keep_episodes=True, workers=1)
    gaps = result.episode_total_costs - result.episode_excess_costs
    assert gaps.mean() == pytest.approx(result.floor, abs=4 * gaps.std() / np.sqrt(len(gaps)))
    assert gaps.mean() == pytest.approx(result.floor, rel=0.1)


def test_gains_do_not_depend_on_the_other_loops_to_the_last_bit():
    rng = np.random.default_rng(0)
    loops = [
        random_loop(rng, f"p{i}", 3, 2, 1, radius) for i, radius in enumerate([0.2, 1, 1.2] * 3)
    ]
    for loop, together in zip(loops, design(chain(90, [1], *loops)), strict=True):
        alone = design(chain(90, [1], loop))[0]
        for name in ("L", "K", "Z", "Gamma_root"):
            assert_array_equal(getattr(together, name), getattr(alone, name))


def test_a_long_chain_agrees_with_the_plain_recursions():
    """Its A has entries down to 1e-130, which the product leaves out."""
    ends, coupling = np.eye(48)[[0, -1]], np.eye(48, k=1) + np.eye(48, k=-1)
    A = linalg.expm(0.03 * coupling)
    loop = PLAIN | {"A": A, "B": ends.T, "C": ends}
    gains, plain = design(chain(20, [1], loop))[0], literal.Design(loop, 20)
    assert_allclose(gains.L[0], plain.L[0], rtol=1e-10, atol=1e-30)
    assert_allclose(gains.K[20], plain.K[20], rtol=1e-10, atol=1e-30)
    assert gains.floor == pytest.approx(plain.floor(), rel=1e-12)


def test_an_overflow_names_the_right_loop():
    with pytest.raises(ScenarioError, match="'wild': its gains cannot be computed"):
        floor(chain(9, [1], scalar_loop(), scalar_loop("wild", A=1e100, B=1e-100)))
