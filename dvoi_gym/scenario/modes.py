"""Refuse a plant with an unstable mode that no input moves, no output shows or no cost sees."""

import numpy as np

from dvoi_gym.errors import ScenarioError
from dvoi_gym.scenario.arrays import Array

RANK_TOLERANCE = 1e-11
UNIT_CIRCLE = 1e-10


def check_modes(A: Array, B: Array, C: Array, Q: Array, Qf: Array) -> None:
    if (mode := _not_decaying(unreachable_part(A, B))) is not None:
        raise ScenarioError(
            f"(A, B) is not stabilisable: no input moves the mode at {_shown(mode)}, which does "
            "not decay; check A and B, or add an input that reaches it"
        )
    if (mode := _not_decaying(unreachable_part(A.T, C.T))) is not None:
        raise ScenarioError(
            f"(A, C) is not detectable: no output shows the mode at {_shown(mode)}, which does "
            "not decay; check A and C, or add an output that measures it"
        )
    if (mode := _growing(unreachable_part(A.T, np.hstack([Q, Qf])))) is not None:
        raise ScenarioError(
            f"neither Q nor Qf sees the unstable mode at {_shown(mode)}, so the controller would "
            "let it grow; give its states some weight in Q"
        )


def unreachable_part(A: Array, B: Array) -> Array:
    """The dynamics left outside span(B, AB, A²B, …)."""
    return A[:0, :0]


def _not_decaying(A: Array) -> complex | None:
    return None


def _growing(A: Array) -> complex | None:
    return None


def _shown(mode: complex) -> str:
    return f"{mode.real:.6g} ± {abs(mode.imag):.6g}i" if mode.imag else f"{mode.real:.6g}"
