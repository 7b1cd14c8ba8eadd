import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dvoi_gym.scenario import Loop
from dvoi_gym.support.errors import ScenarioWarning

pytestmark = pytest.mark.filterwarnings("error")

seeds = st.integers(0, 10_000)
periods = st.sampled_from([None, 1e-2, 1e-5])


def beyond_format_1(table):
    return next(iter(table._formats_needed()), None)


def loop(A, B, C, **keys):
    return Loop(**{"name": "x", "A": A, "B": B, "C": C, "W": 1, "V": 1, "Q": 1, "R": 1} | keys)


def disguised(rng, A, B, C):
    """The same plant in rotated coordinates whose units span 14 decades."""
    rotation = np.linalg.qr(rng.normal(size=A.shape))[0]
    unit = 10 ** rng.uniform(-7, 7, (len(A), 1))
    return (
        unit * (rotation @ A @ rotation.T) / unit.T,
        unit * (rotation @ B),
        C @ rotation.T / unit.T,
    )


def random_plant(rng, states):
    A = rng.normal(size=(states, states)) / states**0.5
    return A, rng.normal(size=(states, 1)), rng.normal(size=(1, states))


@given(seeds, st.integers(2, 20), periods)
def test_a_hidden_mode_is_named_only_if_it_grows(seed, states, dt):
    rng = np.random.default_rng(seed)
    A, B, C = random_plant(rng, states)
    A[-1], B[-1] = 0, 0
    A[-1, -1] = -0.5  # stable in either kind of time
    assert beyond_format_1(loop(*disguised(rng, A, B, C), dt=dt)) is None
    A[-1, -1] = 1.5
    with pytest.warns(ScenarioWarning, match="not stabilisable"):
        loop(*disguised(rng, A, B, C), dt=dt)
    with pytest.warns(ScenarioWarning, match="not detectable"):
        loop(*disguised(rng, A.T, C.T, B.T), dt=dt)


@pytest.mark.parametrize("inputs", [3, 10])
def test_a_hidden_mode_among_many_states(inputs):
    """Two equal modes that one input drives. No zero shows that, and nor does an eigenvector."""
    rng = np.random.default_rng(0)
    A = np.diag([1.5, 1.5, *np.zeros(98)])
    A[2:, 2:] = 1.4 * np.linalg.qr(rng.normal(size=(98, 98)))[0]
    B, rotation = rng.normal(size=(100, inputs)), np.linalg.qr(rng.normal(size=A.shape))[0]
    B[:2, 1:] = 0
    with pytest.warns(ScenarioWarning, match=r"no input moves the growing mode at 1\.5,"):
        loop(rotation @ A @ rotation.T, rotation @ B, np.eye(100))
    A[1, 1] = -1.5
    loop(rotation @ A @ rotation.T, rotation @ B, np.eye(100))


@pytest.mark.parametrize(
    ("A", "B", "C", "keys", "words"),
    [
        (1.2, 0, 1, {}, "no input moves the growing mode at 1.2,"),
        (1.2, None, 0, {"R": None}, "no output shows the growing mode at 1.2,"),
        (np.eye(2) * 1.1, [1, 2], np.eye(2), {}, "1.1, so .* not stabilisable"),
        ([[0, 2], [-2, 0]], [0, 0], [1, 0], {}, "0 ± 2i"),
        (np.diag([1.2, 0.5]), [1, 1], [1, 1], {"Q": [0, 1]}, "no cost sees .* at 1.2,"),
        (np.diag([1.2, 1.1]), None, [1, 1], {"Q": [0, 1], "R": None}, "no cost sees .* at 1.2,"),
        ([[0, 1], [20, 0]], [0, 1], [1, 0], {"Q": 0, "dt": 1e-4}, "no cost sees"),
        # The cost is (x + u)², which u = −x keeps at zero while x grows.
        (0.5, -2, 1, {"N": 1, "Qf": 0}, "no cost sees .* at 2.5,"),
    ],
)
def test_growing_modes_are_accepted_with_a_warning(A, B, C, keys, words):
    with pytest.warns(ScenarioWarning, match=f"loop 'x': .*{words}"):
        assert beyond_format_1(loop(A, B, C, **keys))


@pytest.mark.parametrize(
    ("A", "B", "C", "keys", "words"),
    [
        (1, 1, 0, {}, "no output shows"),
        ([[1, 0.1], [0, 1]], [0, 1], [0, 1], {}, "no output shows"),
        ([[0, 1], [0, 0]], [1, 0], [1, 0], {"dt": 0.1}, "no input moves"),
        ([[0, 1], [-1, 0]], [0, 1], [1, 0], {"dt": np.pi}, "no input moves"),
        (1.2, None, 1, {"R": None}, "remote estimation"),
    ],
)
def test_ordinary_models_need_format_2_and_no_warning(A, B, C, keys, words):
    assert words in beyond_format_1(loop(A, B, C, **keys))


@pytest.mark.parametrize(
    ("A", "B", "C", "keys"),
    [
        (0.999999, 0, 0, {}),
        (1.2, 1e-30, 1e30, {"V": 1e-9, "R": 1e-9}),
        (np.diag([1.2, 0.5]), [1, 1], [1, 1], {"Q": [0, 1], "Qf": [1, 0]}),
        (np.eye(2) * 1.2, np.eye(2), np.eye(2), {"Q": [1e-20, 1e20]}),
        (np.eye(2) * 1.2, [[1e-15, 1], [-1e-15, 1]], np.eye(2), {}),
        (np.diag([1.1, 1.1000001]), [1, 1], [1, 1], {}),
        (np.eye(50, k=1), np.eye(50)[-1], np.eye(50)[0], {"dt": 0.01}),
        (np.eye(60, k=1) + np.diag([1.2] + 59 * [0]), np.eye(60)[-1], np.eye(60)[0], {}),
    ],
)
def test_awkward_but_sound_plants_pass(A, B, C, keys):
    assert beyond_format_1(loop(A, B, C, **keys)) is None


@given(seeds, st.integers(1, 6))
def test_integrators_need_no_weight(seed, states):
    basis = np.random.default_rng(seed).normal(size=(states, states))
    chain = basis @ (np.eye(states) + 0.1 * np.eye(states, k=1)) @ np.linalg.inv(basis)
    assert not loop(chain, np.eye(states), np.eye(states), Q=0).Qf.any()
