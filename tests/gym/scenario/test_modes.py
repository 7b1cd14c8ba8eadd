import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dvoi_gym.scenario import Loop

seeds = st.integers(0, 10_000)
periods = st.sampled_from([None, 1e-2, 1e-5])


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
def test_a_hidden_mode_is_refused_only_if_it_does_not_decay(refused, seed, states, dt):
    rng = np.random.default_rng(seed)
    A, B, C = random_plant(rng, states)
    A[-1], B[-1] = 0, 0
    A[-1, -1] = -0.5  # stable in either kind of time
    assert loop(*disguised(rng, A, B, C), dt=dt).A.shape == A.shape
    A[-1, -1] = 1.5
    refused(lambda: loop(*disguised(rng, A, B, C), dt=dt), "not stabilisable")
    refused(lambda: loop(*disguised(rng, A.T, C.T, B.T), dt=dt), "not detectable")


@pytest.mark.parametrize(
    ("A", "B", "C", "keys", "words"),
    [
        (1.2, 0, 1, {}, ["not stabilisable", "1.2"]),
        (1, 1, 0, {}, ["not detectable"]),
        (np.eye(2) * 1.1, [1, 2], np.eye(2), {}, ["not stabilisable", "1.1"]),
        ([[1, 0.1], [0, 1]], [0, 1], [0, 1], {}, ["not detectable"]),
        ([[0, 1], [0, 0]], [1, 0], [1, 0], {"dt": 0.1}, ["not stabilisable"]),
        ([[0, 2], [-2, 0]], [0, 0], [1, 0], {}, ["0 ± 2i"]),
        ([[0, 1], [-1, 0]], [0, 1], [1, 0], {"dt": np.pi}, ["not stabilisable", "dt"]),
        (np.diag([1.2, 0.5]), [1, 1], [1, 1], {"Q": [0, 1]}, ["neither Q nor Qf", "1.2"]),
        ([[0, 1], [20, 0]], [0, 1], [1, 0], {"Q": 0, "dt": 1e-4}, ["neither Q nor Qf"]),
    ],
)
def test_textbook_failures(refused, A, B, C, keys, words):
    refused(lambda: loop(A, B, C, **keys), *words)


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
    assert loop(A, B, C, **keys).A.tolist() == np.atleast_2d(A).tolist()


@given(seeds, st.integers(1, 6))
def test_integrators_need_no_weight(seed, states):
    basis = np.random.default_rng(seed).normal(size=(states, states))
    chain = basis @ (np.eye(states) + 0.1 * np.eye(states, k=1)) @ np.linalg.inv(basis)
    assert not loop(chain, np.eye(states), np.eye(states), Q=0).Qf.any()
