"""Exact comparison of what environments return."""

import numpy as np
from numpy.testing import assert_array_equal


def assert_identical(one, other, where="result"):
    """Equal in keys, types, dtypes, shapes and values, all the way down."""
    assert type(one) is type(other), where
    if isinstance(one, dict):
        assert one.keys() == other.keys(), where
        for key in one:
            assert_identical(one[key], other[key], f"{where}[{key!r}]")
    elif isinstance(one, tuple | list) or (isinstance(one, np.ndarray) and one.dtype == object):
        for index, pair in enumerate(zip(one, other, strict=True)):
            assert_identical(*pair, f"{where}[{index}]")
    else:
        assert_array_equal(one, other, err_msg=where, strict=True)


def arrays_in(value):
    """Every array of numbers in a result."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield value
    elif isinstance(value, dict | tuple | list | np.ndarray):
        for item in value.values() if isinstance(value, dict) else value:
            yield from arrays_in(item)


def play(env, steps, seed=0):
    """The results of some steps under seeded random actions."""
    env.action_space.seed(seed)
    return [env.step(env.action_space.sample()) for _ in range(steps)]
