"""The kernel's single-precision functions against NumPy's in double precision."""

import numba
import numpy as np

from dvoi_gym.simulator.kernel.elementary import log, log1p, sin_cos
from dvoi_gym.simulator.observation import LARGEST_RATIO

ULP = np.finfo(np.float32).eps


@numba.njit
def tabulate(x, out):
    for index in range(len(x)):
        out[0, index], out[1, index] = log(x[index]), log1p(x[index])
        out[2, index], out[3, index] = sin_cos(x[index])


def values(*grids):
    """The grids' points as float32 holds them, and each function's value there."""
    x = np.concatenate(grids).astype(np.float32)
    out = np.empty((4, len(x)))
    tabulate(x, out)
    return x.astype(float), dict(zip(["log", "log1p", "sin", "cos"], out, strict=True))


def around(centre):
    """The 2001 nearest float32 numbers."""
    return (np.float32(centre).view(np.int32) + np.arange(-1000, 1001, dtype=np.int32)).view("f4")


def test_log():
    x, got = values(np.geomspace(1e-37, 1e38, 200_000), around(1), around(0.5**0.5), around(2**0.5))
    np.testing.assert_allclose(got["log"], np.log(x), rtol=3 * ULP)


def test_log1p_is_accurate_from_zero_to_the_largest_observation():
    x, got = values([0], np.geomspace(1e-30, LARGEST_RATIO, 400_000), around(2**0.5 - 1))
    np.testing.assert_allclose(got["log1p"], np.log1p(x), rtol=3 * ULP)


def test_sine_and_cosine():
    x, got = values(np.linspace(-np.pi / 2, np.pi / 2, 200_001))
    np.testing.assert_allclose(got["sin"], np.sin(x), rtol=3 * ULP)
    np.testing.assert_allclose(got["cos"], np.cos(x), rtol=0, atol=3 * ULP)
