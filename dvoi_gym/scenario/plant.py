"""Plants: state-space objects from other libraries, and sampling."""

from typing import Any

import numpy as np

from dvoi_gym.scenario import limits
from dvoi_gym.scenario.files.matrices import frozen
from dvoi_gym.scenario.files.matrix_files import MatrixFile
from dvoi_gym.support.arrays import Flags, Floats
from dvoi_gym.support.errors import ScenarioError
from dvoi_gym.support.messages import located

GOLDEN = (5**0.5 - 1) / 2


def plant_keys(plant: Any, dt: float | None) -> dict[str, Any]:
    """A, B, C and dt of a python-control or SciPy state-space object, or of a file."""
    if (file := MatrixFile.named_by(plant)) is not None:
        return _keys_in_file(file)
    if not all(hasattr(plant, name) for name in ("A", "B", "C", "D", "dt")):
        raise ScenarioError(
            f"expected a python-control or SciPy state-space object, not a {type(plant).__name__}; "
            "convert it with control.ss(plant) or plant.to_ss(), or give A, B and C"
        )
    _check_no_feedthrough(plant.D)
    if plant.dt is None and hasattr(plant, "isctime"):
        # SciPy marks continuous time with None. In python-control that leaves the question open.
        raise ScenarioError(
            "its timebase is unspecified (dt=None); build it with dt=0 for continuous time, "
            "or with its sampling period for discrete time"
        )
    matrices = {"A": plant.A, "B": plant.B, "C": plant.C}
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
        if file.variable or file.path.suffix.lower() not in (".mat", ".npz"):
            raise ScenarioError("name a whole .mat or .npz file that holds A, B and C")
        if any(name.casefold() == "d" for name in file.variables()):
            _check_no_feedthrough(file.read("D"))
        return {key: file.read(key) for key in "ABC"}


def _check_no_feedthrough(D: Any) -> None:
    if np.any(D):
        raise ScenarioError(
            "D is not zero, but the model has no feedthrough (y = C x + v); "
            "subtract D u from the measurement and set D = 0"
        )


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
