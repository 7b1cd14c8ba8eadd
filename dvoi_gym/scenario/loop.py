"""A loop: one plant with its sensor, its controller and its route."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import field_validator

from dvoi_gym.scenario import limits, shapes, values
from dvoi_gym.scenario.files.matrices import array, frozen
from dvoi_gym.scenario.files.matrix_files import MATRIX_KEYS, MatrixFile
from dvoi_gym.scenario.hop import Hop
from dvoi_gym.scenario.leftovers import PERIODS
from dvoi_gym.scenario.modes import check_modes
from dvoi_gym.scenario.plant import check_sources, plant_keys, zero_order_hold
from dvoi_gym.scenario.record import Record, missing
from dvoi_gym.scenario.unsupported import folded
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import ScenarioError
from dvoi_gym.support.messages import located, shown, suggestion


class Loop(Record):
    """A plant x' = A x + B u + w, y = C x + v with the stage cost xᵀQx + uᵀRu.

    A matrix may be given as an array, a list of rows, pasted text or a file's name, and is stored
    in full. For a weight or covariance a number scales the identity and a flat list is a diagonal.
    `plant=` takes a file, or a python-control or SciPy state-space object, in place of A, B and C.

    Attributes:
        W, V: the covariances of w and v per step.
        Qf: the weight on the final state. Q by default.
        x0_mean, x0_cov: the initial state's distribution. 0 and W by default.
        dt: if not None, A and B are continuous-time and the input is held over dt.
        route: the names of the hops crossed, sensor first. None means all hops in order.
        count: how many identical, independent loops this stands for.
        inputs: whether the sensor knows the recent inputs or has to estimate them.
        Qe, Re: the input estimator's weights on outputs and inputs. 100 and 0.1 by default.
    """

    # `_prepare` supplies the matrices' defaults, since they depend on the other keys.
    name: str
    A: Floats
    B: Floats
    C: Floats
    W: Floats
    V: Floats
    Q: Floats
    R: Floats
    Qf: Floats
    x0_mean: Floats
    x0_cov: Floats
    dt: float | None = None
    route: tuple[str, ...] | None = None
    count: int = 1
    inputs: Literal["known", "estimated"] = "known"
    Qe: Floats
    Re: Floats

    other_keys: ClassVar[Mapping[str, str]] = {"plant": "plant"}
    sized_defaults: ClassVar[frozenset[str]] = frozenset({"Qf", "x0_mean", "x0_cov", "Qe", "Re"})

    if TYPE_CHECKING:

        def __init__(self, /, *values: Any, **keys: Any) -> None: ...

    @classmethod
    def _prepare(cls, keys: dict[str, Any]) -> dict[str, Any]:
        keys = {key: value for key, value in keys.items() if value is not None}
        if "dt" in keys:
            with located("dt"):
                keys["dt"] = _period(keys["dt"])
        if (plant := keys.pop("plant", None)) is not None:
            with located("plant"):
                if keys.keys() & {"A", "B", "C"}:
                    raise ScenarioError("stands for A, B and C; give it or them, not both")
                keys |= plant_keys(plant, keys.get("dt"))
        if absent := [key for key in ("name", *"ABCWVQR") if key not in keys]:
            raise ScenarioError(missing(absent))
        # One object per file and key, so that each is opened once.
        keys |= {key: file for key in MATRIX_KEYS if (file := MatrixFile.named_by(keys.get(key)))}
        matrices = _matrices(keys)
        check_sources(keys, plant, matrices)
        return keys | matrices

    @classmethod
    def _hint(cls, key: str, known: Iterable[str]) -> str:
        if PERIODS.fullmatch(folded(key)):
            return "write dt if A and B are continuous-time, and leave it out if they are discrete"
        return super()._hint(key, known)

    @field_validator("route", mode="before")
    @classmethod
    def _route(cls, value: object) -> tuple[str, ...]:
        value = value.tolist() if isinstance(value, np.ndarray) else value
        hops = value if isinstance(value, list | tuple) else [value]
        route = tuple(hop.name if isinstance(hop, Hop) else values.name(hop) for hop in hops)
        if not route:
            raise ScenarioError("is empty; name at least one hop, or leave it out for all hops")
        name, uses = Counter(route).most_common(1)[0]
        if uses > 1:
            raise ScenarioError(f"the hop {name!r} is repeated; a route crosses each hop once")
        return route

    @field_validator("count", mode="before")
    @classmethod
    def _count(cls, value: object) -> int:
        return values.whole_between(value, 1, limits.LINKS)

    @field_validator("inputs", mode="before")
    @classmethod
    def _inputs(cls, value: object) -> str:
        choices = ("known", "estimated")
        if not isinstance(value, str) or value.strip().casefold() not in choices:
            raise ScenarioError(f"cannot be {shown(value)}; {suggestion(shown(value), choices)}")
        return value.strip().casefold()

    def _check(self) -> None:
        A, B = self._sampled
        check_modes(A, B, self.C, self.Q, self.Qf)

    @cached_property
    def _sampled(self) -> tuple[Floats, Floats]:
        """A and B in discrete time."""
        return (self.A, self.B) if self.dt is None else zero_order_hold(self.A, self.B, self.dt)

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some keys changed. Qf and x0_cov follow Q and W unless given."""
        changes = self._spelt(changes.items())
        kept = self._given()
        if changes.get("plant") is not None:
            kept = {key: kept[key] for key in kept.keys() - {"A", "B", "C"}}
        return type(self)(**kept | changes)


def _period(value: object) -> float:
    dt = values.number_between(value, 0, limits.MAGNITUDE)
    if dt == 0:
        raise ScenarioError("must be above 0; leave it out if A and B are discrete-time")
    return dt


def _matrices(keys: Mapping[str, Any]) -> dict[str, Floats]:
    """Every matrix in full, with the defaults filled in."""
    full: dict[str, Floats] = {}

    def read(key: str, shaped: Callable[[Floats], Floats], default: float | None = None) -> None:
        with located(key):
            value = keys.get(key, default)
            if (file := MatrixFile.named_by(value)) is None:
                full[key] = frozen(shaped(array(value)))
            else:
                with located(file.label):
                    full[key] = frozen(shaped(file.read(key, shaped)))

    read("A", shapes.state_matrix)
    states = len(full["A"])
    read("B", partial(shapes.input_matrix, states=states))
    read("C", partial(shapes.output_matrix, states=states))
    read("x0_mean", partial(shapes.state_vector, states=states), 0)
    on_states = partial(shapes.weight, size=states, per="state", definite=False)
    on_inputs = partial(shapes.weight, size=full["B"].shape[1], per="input", definite=True)
    on_outputs = partial(shapes.weight, size=len(full["C"]), per="output", definite=True)
    read("W", on_states)
    read("V", on_outputs)
    read("Q", on_states)
    read("R", on_inputs)
    read("Qe", on_outputs, 100)
    read("Re", on_inputs, 0.1)
    for key, default in (("Qf", "Q"), ("x0_cov", "W")):
        if key in keys:
            read(key, on_states)
        else:
            full[key] = full[default]
    return full
