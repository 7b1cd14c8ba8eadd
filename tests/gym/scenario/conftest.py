import pytest

from dvoi_gym.scenario import Loop
from dvoi_gym.support.errors import ScenarioError

CART = {
    "name": "cart",
    "A": [[1, 0.1], [0, 1]],
    "B": [[0.005], [0.1]],
    "C": [[1, 0]],
    "W": 0.1,
    "V": 0.01,
    "Q": 1,
    "R": 0.1,
}


@pytest.fixture(scope="session")
def cart():
    """Build a two-state loop, with some keys changed."""
    return lambda **changes: Loop(**CART | changes)


@pytest.fixture(scope="session")
def refused():
    """Check that a call raises a one-line ScenarioError that holds all the given words."""

    def check(call, *words):
        with pytest.raises(ScenarioError) as caught:
            call()
        message = str(caught.value)
        assert all(word in message for word in words), message
        assert message.isprintable(), message

    return check
