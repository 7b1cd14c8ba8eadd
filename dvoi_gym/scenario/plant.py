"""Plants: from files and other libraries' state-space objects, and sampled."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from dvoi_gym.scenario import limits
from dvoi_gym.scenario.files.matrices import array, frozen
from dvoi_gym.scenario.files.matrix_files import MATRIX_KEYS, MatrixFile, spelt_in
from dvoi_gym.scenario.files.variables import MATRIX, Variable
from dvoi_gym.scenario.leftovers import Source, is_telling, leftovers, may_be_a_constant
from dvoi_gym.support.arrays import Flags, Floats
from dvoi_gym.support.errors import ScenarioError, ScenarioWarning
from dvoi_gym.support.messages import located, shown

PLANT_KEYS = ("A", "B", "C", "D")
GOLDEN = (5**0.5 - 1) / 2


def plant_keys(plant: Any, dt: float | None) -> dict[str, Any]:
    """A, B, C, D and dt of a python-control or SciPy state-space object, or of a file."""
    if (file := MatrixFile.named_by(plant)) is not None:
        return _keys_in_file(file)
    if not all(hasattr(plant, name) for name in (*PLANT_KEYS, "dt")):
        raise ScenarioError(
            f"expected a python-control or SciPy state-space object, not a {type(plant).__name__}; "
            "convert it with control.ss(plant) or plant.to_ss(), or give A, B and C"
        )
    if plant.dt is None and hasattr(plant, "isctime"):
        # SciPy marks continuous time with None. In python-control that leaves the question open.
        raise ScenarioError(
            "its timebase is unspecified (dt=None); build it with dt=0 for continuous time, "
            "or with its sampling period for discrete time"
        )
    matrices = {key: getattr(plant, key) for key in PLANT_KEYS}
    if not plant.dt:
        if dt is None:
            raise ScenarioError("is continuous-time; add dt, the sampling period")
        return matrices | {"dt": dt}
    if dt is not None and plant.dt is not True and not np.isclose(dt, plant.dt, 1e-9, 0):
        raise ScenarioError(
            f"is already discrete-time with period {plant.dt:g}, but dt is {dt:g}; leave dt out"
        )
    return matrices | {"dt": None}


def _keys_in_file(file: MatrixFile) -> dict[str, Any]:
    with located(file.label):
        found = {key: file.find(key) for key in "ABC"}
        places = {each.names[:-1] for each in found.values() if each}
        is_named = all(each and each.names[-1].upper() == key for key, each in found.items())
        if not is_named or len(places) > 1:
            raise ScenarioError("name a file, or a struct in one, that holds A, B and C")
        holder = file.struct_at(place := places.pop())
        if place and not file.variable:  # so that no d or D outside the struct stands in
            file = MatrixFile(file.path, ".".join(place))
        # An empty D is MATLAB's zero. One elsewhere in the file is named among the leftovers.
        has_D = (name := spelt_in(holder, "D")) is not None and holder[name].kind == MATRIX
        if name == "d" and holder.keys() >= set("ABC"):  # a number is more likely a damping
            has_D = has_D and file.read("D").size > 1
    return dict.fromkeys(PLANT_KEYS if has_D else "ABC", file)


def check_sources(keys: Mapping[str, Any], plant: Any, matrices: Mapping[str, Floats]) -> None:
    """Warn of all else that the loop's sources hold. Refuse a `plant` that is another model."""
    for source in _sources(keys, plant):
        is_plant = plant is not None and "A" in source.taken
        for message, is_another_model in leftovers(source, matrices, keys.get("dt")):
            if is_plant and is_another_model:
                raise ScenarioError(f"{source.label}: {message}")
            place = f"loop {shown(keys['name'])}: {source.label}"
            warnings.warn(f"{place}: {message}", ScenarioWarning, stacklevel=1)


def _sources(keys: Mapping[str, Any], plant: Any) -> list[Source]:
    sources: dict[object, Source] = {}
    for key in MATRIX_KEYS:
        if (file := MatrixFile.named_by(keys.get(key))) and (found := file.find(key)):
            name = found.names[-1]
            if name not in (file.variable or "").split(".") and may_be_a_constant(found, key):
                message = (
                    f"loop {shown(keys['name'])}: {file.label}: the number {name} is taken as "
                    f"{key}, but may be only a constant; rename it {key}, or give the right {key}"
                )
                warnings.warn(message, ScenarioWarning, stacklevel=1)
            source = Source(file.label, found.neighbours, {})
            sources.setdefault((file.path, found.names[:-1]), source).taken[key] = name
    if plant is not None and MatrixFile.named_by(plant) is None:
        attributes = {
            name: Variable(MATRIX, partial(array, value))
            for name in dir(plant)
            # `plant_keys` has settled dt.
            if name != "dt" and is_telling(name) and _is_data(value := getattr(plant, name, None))
        }
        sources[None] = Source("plant", attributes, {key: key for key in PLANT_KEYS})
    return list(sources.values())


def _is_data(value: object) -> bool:
    return value is not None and not callable(value) and 0 not in getattr(value, "shape", ())


def zero_order_hold(A: Floats, B: Floats, dt: float) -> tuple[Floats, Floats]:
    """Sample dx/dt = A x + B u with u held: exp([A B; 0 0] dt) = [A_d B_d; 0 I]."""
    from scipy.linalg import expm, matrix_balance

    states, inputs = B.shape
    generator = np.zeros((states + inputs, states + inputs))
    generator[:states] = np.hstack([A, B]) * dt
    with np.errstate(all="ignore"):
        # Balancing keeps small entries accurate when the states' units are far apart.
        balanced, (unit, _) = matrix_balance(generator, permute=False, separate=True)
        held = expm(balanced)
        # Entries that are only rounding noise would hide a mode that this period aliases away.
        # They show as cancellation when the period is split in two at an irrational fraction.
        terms = np.abs(expm(GOLDEN * balanced)) @ np.abs(expm((1 - GOLDEN) * balanced))
        held[~_connected(generator) | (np.abs(held) < 1e-14 * terms)] = 0
        held = (held * unit[:, None] / unit)[:states]
    if not (np.abs(held) <= limits.MAGNITUDE).all():
        raise ScenarioError(f"dt: the plant overflows within one period of {dt:g}; shorten dt")
    return frozen(held[:, :states]), frozen(held[:, states:])


def _connected(matrix: Floats) -> Flags:
    """Where a power of the matrix can be non-zero. Elsewhere its exponential is exactly zero."""
    paths = (matrix != 0) + np.eye(len(matrix))
    for _ in range(len(matrix).bit_length()):
        paths = np.sign(paths @ paths)
    return np.asarray(paths > 0)
