"""What a scheduler is."""

import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Literal, Protocol, Self, get_args

import numpy as np
from numpy.typing import NDArray

from dvoi_gym.scenario import ScenarioSource, load_scenario
from dvoi_gym.simulator.observation import ObservationLayout
from dvoi_gym.simulator.packing import pack
from dvoi_gym.support.arrays import Array
from dvoi_gym.support.errors import UserError, checked_choice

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
        information: Set it to "distributed" if each link's request depends only on
            `layout.readable_columns(link)`. Evaluation spot-checks it, and tables show it.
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
            return _as_bits(self.decide(observations[None]))[0], state
        return _as_bits(self.decide(observations)), state

    def reseeded(self, seed: int) -> Self:
        """The scheduler for one batch of an evaluation. One that draws at random returns a copy."""
        return self


def information_of(policy: Policy) -> Information:
    """A policy that does not say what it reads is taken to read everything."""
    information: Information = getattr(policy, "information", "centralised")
    checked_choice("a policy's information", information, get_args(Information))
    return information


def check_is_policy(policy: object) -> None:
    if isinstance(policy, type):
        raise UserError(f"a policy is an instance, not a class: pass {policy.__name__}(scenario)")
    if not callable(getattr(policy, "predict", None)):
        raise UserError(
            f"a policy needs a predict(observation, ...) method, and {policy!r:.60} has none. "
            "For a baseline, pass dvoi_baselines.make(name, scenario)."
        )


def predicted(
    policy: Policy, observations: Any, state: Any, starting: Any, deterministic: bool
) -> tuple[Any, Any]:
    answer = policy.predict(
        observations, state=state, episode_start=starting, deterministic=deterministic
    )
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise UserError("a policy's predict must return the pair (action, state)")
    return answer


def is_plain_scheduler(policy: Policy) -> bool:
    """Whether it only decides, and so has neither a `state` nor a sampled form."""
    return getattr(type(policy), "predict", None) is Scheduler.predict


def reseeded(policy: Policy, seed: int) -> Policy:
    return policy.reseeded(seed) if isinstance(policy, Scheduler) else policy


def parts_of(policy: Policy | None) -> Iterator[Any]:
    """The policy and its attributes, looking inside containers and inside other policies."""
    waiting: list[Any] = [policy] if policy is not None else []
    seen = set()
    while waiting:
        part = waiting.pop()
        if id(part) in seen or isinstance(part, int | float | str | np.ndarray):
            continue
        seen.add(id(part))
        yield part
        attributes = getattr(part, "__dict__", {})
        if isinstance(part, dict | list | tuple):
            waiting += part.values() if isinstance(part, dict) else part
        elif hasattr(type(part), "predict") or "predict" in attributes:
            waiting += attributes.values()


def warn(message: str) -> None:
    """Warn of a doubtful score, at the line of the user's that asked for it."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("dvoi_"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def _as_bits(decided: Array) -> NDArray[np.int8]:
    """A plain cast would turn a probability, a NaN or a gain of 256 into "hold" without a word."""
    requests = np.asarray(decided)
    if requests.dtype != np.bool_ and (wrong := (requests != 0) & (requests != 1)).any():
        raise UserError(
            f"a scheduler's decide must return bools, or 0 and 1, not {requests[wrong][0]}"
        )
    return requests.astype(np.int8)
