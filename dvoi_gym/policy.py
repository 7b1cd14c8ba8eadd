"""What a scheduler is."""

from abc import ABC, abstractmethod
from typing import Any, Literal, Protocol, Self, get_args

import numpy as np
from numpy.typing import NDArray

from dvoi_gym.arrays import Array
from dvoi_gym.errors import checked_choice
from dvoi_gym.observation import ObservationLayout
from dvoi_gym.scenario import ScenarioSource, load_scenario
from dvoi_gym.simulator.packing import pack

Information = Literal["distributed", "centralised"]


class Policy(Protocol):
    """Anything with Stable-Baselines3's `predict`, for one observation or a batch."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]: ...


class Scheduler(ABC):
    """A base for policies without memory: write `decide`, and get `predict`.

    Attributes:
        information: Set it to "distributed" if each hop's requests depend only on
            `layout.hop_columns(hop)`. Tables show it.
        thread_safe: Set it if `decide` changes nothing, and evaluation will use every core.
    """

    information: Information = "centralised"
    thread_safe: bool = False

    def __init__(self, scenario: ScenarioSource) -> None:
        self.scenario = load_scenario(scenario)
        self.layout: ObservationLayout = pack(self.scenario).layout

    @abstractmethod
    def decide(self, observations: Array) -> Array:
        """Requests as bools [episode, link], for observations [episode, column]."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.int8], Any]:
        observations = self.layout.checked(observation)
        if observations.ndim == 1:
            return self.decide(observations[None])[0].astype(np.int8), state
        return self.decide(observations).astype(np.int8), state

    def reseeded(self, seed: int) -> Self:
        """The scheduler for one batch of an evaluation. One that draws at random returns a copy."""
        return self


def information_of(policy: Policy) -> Information:
    """A policy that does not say what it reads is taken to read everything."""
    information: Information = getattr(policy, "information", "centralised")
    checked_choice("a policy's information", information, get_args(Information))
    return information
