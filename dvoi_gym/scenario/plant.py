"""Plants: state-space objects from other libraries, and sampling."""

from typing import Any

import numpy as np

from dvoi_gym.errors import ScenarioError
from dvoi_gym.scenario import limits
from dvoi_gym.scenario.arrays import Array, frozen


def plant_keys(plant: Any, dt: float | None) -> dict[str, Any]:
    """A, B, C and dt of a python-control or SciPy state-space object."""
    if not all(hasattr(plant, name) for name in ("A", "B", "C", "D", "dt")):
        raise ScenarioError(
            f"expected a python-control or SciPy state-space object, not a {type(plant).__name__}; "
            "convert it with control.ss(plant) or plant.to_ss(), or give A, B and C"
        )
    if np.any(plant.D):
        raise ScenarioError(
            "D is not zero, but the model has no feedthrough (y = C x + v); "
            "subtract D u from the measurement and set D = 0"
        )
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


def zero_order_hold(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """Sample dx/dt = A x + B u with u held: exp([A B; 0 0] dt) = [A_d B_d; 0 I]."""
    from scipy.linalg import expm

    states, inputs = B.shape
    generator = np.zeros((states + inputs, states + inputs))
    generator[:states] = np.hstack([A, B]) * dt
    with np.errstate(all="ignore"):
        held = expm(generator)[:states]
    if not (np.abs(held) <= limits.MAGNITUDE).all():
        raise ScenarioError(f"dt: the plant overflows within one period of {dt:g}; shorten dt")
    return frozen(held[:, :states]), frozen(held[:, states:])
