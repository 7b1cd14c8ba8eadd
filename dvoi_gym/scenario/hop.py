"""A hop: one shared channel."""

from typing import TYPE_CHECKING, Any

from pydantic import field_validator

from dvoi_gym.scenario import limits, values
from dvoi_gym.scenario.record import Record
from dvoi_gym.support.errors import ScenarioError


class Hop(Record):
    """A channel that loops share.

    Attributes:
        name: what routes call it.
        price: λ, paid for each request whatever becomes of it.
        delay: steps until a packet arrives. 0 is allowed at the end of a route only.
        loss: the probability that an admitted packet is lost.
        capacity: the most packets admitted per step, or None for no limit.
        budget: the expected requests per episode to calibrate for, or None. Not enforced.
    """

    name: str
    price: float = 0.0
    delay: int = 1
    loss: float = 0.0
    capacity: int | None = None
    budget: float | None = None

    if TYPE_CHECKING:

        def __init__(self, /, *values: Any, **keys: Any) -> None: ...

    @field_validator("price", mode="before")
    @classmethod
    def _price(cls, value: object) -> float:
        return values.number_between(value, 0, limits.PRICE)

    @field_validator("delay", mode="before")
    @classmethod
    def _delay(cls, value: object) -> int:
        return values.whole_between(value, 0, limits.DELAY)

    @field_validator("loss", mode="before")
    @classmethod
    def _loss(cls, value: object) -> float:
        loss = values.number(value)
        if not 0 <= loss <= 1:
            raise ScenarioError(f"must be from 0 to 1, not {loss:.12g}; write 10 % as 0.1")
        return loss

    @field_validator("capacity", mode="before")
    @classmethod
    def _capacity(cls, value: object) -> int | None:
        try:
            return None if value is None else values.whole_between(value, 1, 10**9)
        except ScenarioError as error:
            raise ScenarioError(f"{error} (for no limit, leave the key out)") from None

    @field_validator("budget", mode="before")
    @classmethod
    def _budget(cls, value: object) -> float | None:
        return None if value is None else values.number_between(value, 0, 1e18)
