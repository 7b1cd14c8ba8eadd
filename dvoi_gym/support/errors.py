"""The errors that name a user's mistake."""

from collections.abc import Collection
from numbers import Integral


class UserError(ValueError):
    """Bad input. The message names the cause, and the command prints it without a traceback."""


class ScenarioError(UserError):
    """A scenario that cannot be read or simulated."""


class ScenarioWarning(UserWarning):
    """A scenario that is accepted, but may not be the one that was meant."""


def checked_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in tuple(choices):
        raise UserError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def checked_count(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise UserError(f"{name} must be a whole number, 1 or more, not {value!r}")
    return int(value)
