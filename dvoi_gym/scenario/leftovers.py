"""Name whatever lies beside a loop's matrices, would change the model, and was not taken up."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dvoi_gym.scenario import unsupported
from dvoi_gym.scenario.files.matrix_files import MATRIX_KEYS, Found, matrix_in, spelt_in
from dvoi_gym.scenario.files.variables import MATRIX, STRUCT, Variables
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import ScenarioError
from dvoi_gym.support.messages import shown

PERIODS = re.compile(r"ts|dt|tsam|sampl(e|ing)(time|period|interval)")
# Often part of a model, but with too many meanings to say which.
MODEL_PARTS = re.compile(r"[fhm]|[bcd][12wdz]|d[12][12]|d[yz][uw]|[qr][nwv]|[xp]0|td|tau|delays?")


class Source(NamedTuple):
    """A file, a struct or an object that some of a loop's matrices came from."""

    label: str
    variables: Variables
    taken: dict[str, str]
    """Each key that was read from here, with its variable's name."""


class Leftover(NamedTuple):
    message: str
    is_another_model: bool = False
    """Whether the source, taken as a whole plant, plainly is not the one that would be run."""


def leftovers(
    source: Source, matrices: Mapping[str, Floats], dt: float | None
) -> Iterator[Leftover]:
    """`matrices` and `dt` are the loop's. Any of MATRIX_KEYS is looked for, so new keys are too."""
    unused = []
    for name, value in _candidates(source):
        if key := spelt_in(MATRIX_KEYS, name):
            if key not in source.taken and not _is_same(value, matrices.get(key)):
                unused.append(name)
        elif PERIODS.fullmatch(unsupported.folded(name)):
            if source.taken.keys() & {"A", "B"}:
                yield from _period(name, value, dt)
        elif value.any() or unsupported.feature_named(name) is unsupported.DESCRIPTOR:
            if feature := unsupported.feature_named(name):
                yield from _feature(name, value, feature, len(matrices["A"]))
            else:
                unused.append(name)
    if unused:
        yield Leftover(
            f"holds {', '.join(map(shown, unused))}, which the loop does not use; if that belongs "
            'to the model, name it for its key, as in W = "FILE:NAME", or else remove it'
        )


def _candidates(source: Source) -> Iterator[tuple[str, Floats]]:
    """The variables with a telling name. One that cannot be read counts as NaN."""
    for name, variable in source.variables.items():
        if variable.kind != MATRIX or name in source.taken.values() or not is_telling(name):
            continue
        try:
            value = matrix_in(variable, name)
        except ScenarioError:
            value = np.array(np.nan)
        if not _is_parameter(name, value, source.taken.values()):
            yield name, value


def is_telling(name: str) -> bool:
    plain = unsupported.folded(name)
    return bool(
        spelt_in(MATRIX_KEYS, name)
        or unsupported.feature_named(name)
        or PERIODS.fullmatch(plain)
        or MODEL_PARTS.fullmatch(plain)
    )


def _is_parameter(name: str, value: Floats, taken: Collection[str]) -> bool:
    """Beside matrices in capitals, numbers such as n = 4, g = 9.81 or b1 = 0.1 only built them."""
    is_short = re.fullmatch(r"(?!d$|x0)[a-z]\d?", name) is not None
    return is_short and value.size == 1 and not any(each.islower() for each in taken)


def may_be_a_constant(found: Found, key: str) -> bool:
    """Whether a number such as a radius r stands in for R, beside capitals or other structs."""
    name = found.names[-1]
    is_among_capitals = any(
        variable.kind == STRUCT or other[:1].isupper()
        for other, variable in found.neighbours.items()
        if other not in found.names and not PERIODS.fullmatch(unsupported.folded(other))
    )
    is_twin = name != key and name == key.lower()
    return is_twin and is_among_capitals and matrix_in(found.variable, key).size == 1


def _is_same(value: Floats, used: Floats | None) -> bool:
    """Whether the loop has this value anyway, allowing for the short forms."""
    if used is None or not used.any():
        return not value.any()
    if value.size == used.size:
        return np.array_equal(value.squeeze(), used.squeeze())
    if value.size not in (1, len(used)):
        return False
    spread = np.full(len(used), value.ravel())
    return np.array_equal(np.diag(spread) if used.ndim == 2 else spread, used)


def _period(name: str, value: Floats, dt: float | None) -> Iterator[Leftover]:
    held = f"holds {name} = {value.flat[0]:g}" if np.isfinite(value).all() else f"holds {name}"
    if not value.any():
        if dt is None:
            yield Leftover(
                f"{held}, which marks continuous time; add dt, the sampling period",
                is_another_model=True,
            )
    elif dt is not None:
        yield Leftover(
            f"{held}, so A and B may be sampled already, and dt samples them again; leave dt out, "
            f"or set {name} to 0 if they are continuous-time"
        )
    elif name.casefold() == "dt":  # a loop's dt marks continuous time, and python-control's not
        yield Leftover(
            f"{held}, but the loop has no dt, so A and B are taken as discrete-time; add dt if "
            f"they are continuous-time, or else rename {name} to Ts"
        )


def _feature(
    name: str, value: Floats, feature: unsupported.Feature, states: int
) -> Iterator[Leftover]:
    is_certain = feature is unsupported.PLANT_DELAY
    if feature is unsupported.DESCRIPTOR:
        if value.size == states**2 and np.array_equal(value.ravel(), np.eye(states).ravel()):
            return
        is_certain = value.size == states**2  # of another shape, E may carry a disturbance
    yield Leftover(f"holds {shown(name)}: that {unsupported.not_supported(feature)}", is_certain)
