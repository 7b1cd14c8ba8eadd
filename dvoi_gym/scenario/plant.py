"""Plants: from files and other libraries' state-space objects, and sampled."""

from typing import Any

import numpy as np

from dvoi_gym.scenario import limits
from dvoi_gym.scenario.files.matrices import frozen
from dvoi_gym.scenario.files.matrix_files import MatrixFile, spelt_in
from dvoi_gym.scenario.files.variables import MATRIX
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import ScenarioError
from dvoi_gym.support.linear_algebra import reachable
from dvoi_gym.support.messages import located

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
        found = {
            key: each for key in "ABC" if (each := file.find(key)) and each.names[-1].upper() == key
        }
        if len(found) < 3 or len({each.names[:-1] for each in found.values()}) > 1:
            raise ScenarioError("name a file, or a struct in one, that holds A, B and C")
        place, holder = found["A"].names[:-1], found["A"].neighbours.maps[0]
        if place and not file.variable:  # so that no d or D outside the struct stands in
            file = MatrixFile(file.path, ".".join(place))
        # An empty D is MATLAB's zero. One elsewhere in the file is named among the leftovers.
        has_D = (name := spelt_in(holder, "D")) is not None and holder[name].kind == MATRIX
        if name == "d" and holder.keys() >= set("ABC"):  # a number is more likely a damping
            has_D = has_D and file.read("D").size > 1
    return dict.fromkeys(PLANT_KEYS if has_D else "ABC", file)


def zero_order_hold(A: Floats, B: Floats, dt: float) -> tuple[Floats, Floats]:
    """Sample dx/dt = A x + B u with u held: exp([A B; 0 0] dt) = [A_d B_d; 0 I]."""
    from scipy.linalg import expm, matrix_balance

    states, inputs = B.shape
    generator = np.block([[A, B], [np.zeros((inputs, states + inputs))]]) * dt
    with np.errstate(all="ignore"):
        # Balancing keeps small entries accurate when the states' units are far apart.
        balanced, (unit, _) = matrix_balance(generator, permute=False, separate=True)
        held = expm(balanced)
        # The exponential is exactly zero where no power of the generator reaches.
        # Entries that are only rounding noise would hide a mode that this period aliases away.
        # They show as cancellation when the period is split in two at an irrational fraction.
        terms = np.abs(expm(GOLDEN * balanced)) @ np.abs(expm((1 - GOLDEN) * balanced))
        held[~reachable(generator) | (np.abs(held) < 1e-14 * terms)] = 0
        held = (held * unit[:, None] / unit)[:states]
    if not (np.abs(held) <= limits.MAGNITUDE).all():
        raise ScenarioError(f"dt: the plant overflows within one period of {dt:g}; shorten dt")
    return frozen(held[:, :states]), frozen(held[:, states:])
