"""Gains with a singular R or V, where a true zero has to be told from rounding.

A result counts as zero if it is negligible beside the terms that were summed to give it. That does
not depend on the units of a state, an input or an output.
"""

from collections.abc import Callable

import numpy as np

from dvoi_gym.lqg.riccati import carried_back, iterate_until_settled
from dvoi_gym.support.arrays import Array, Floats
from dvoi_gym.support.errors import ScenarioError
from dvoi_gym.support.linear_algebra import deviations, symmetric

_ZERO = 1e-13

Gain = Callable[[Floats, Floats, Floats, Floats], Floats]
"""L from A, B, R and S."""


def riccati(
    A: Floats, B: Floats, Q: Floats, R: Floats, first: Floats, steps: int, gain: Gain
) -> Floats:
    """The Riccati recursion of one loop. What L cancels is set to zero, and so stays known."""

    def update(S: Floats) -> Floats:
        L, size = gain(A, B, R, S), deviations(S)
        closed = A - B @ L
        carried = carried_back(S, closed)
        rounding = _ZERO * (size @ np.abs(closed)) ** 2
        rounding += (10 * _ZERO * (size @ np.abs(A) + size @ np.abs(B) @ np.abs(L))) ** 2
        real = carried.diagonal() > rounding
        return symmetric(Q + L.T @ R @ L + carried * np.outer(real, real))

    return iterate_until_settled(update, first, steps)


def control_gain(A: Floats, B: Floats, R: Floats, S: Floats) -> Floats:
    curvature, unit = _with_units(B, R, S)
    if np.linalg.eigvalsh(curvature / np.outer(unit, unit))[0] <= _ZERO:
        raise ScenarioError(
            "R + BᵀSB is singular: at some step an input costs nothing and changes no cost, so no "
            "value of it is the best. Make R positive definite, or let Q and Qf weigh the states "
            "that B drives."
        )
    L: Array = np.linalg.solve(curvature, B.T @ S @ A)
    return L


def dual_gain(A_T: Floats, C_T: Floats, V: Floats, predicted: Floats) -> Floats:
    return kalman_gains(predicted, C_T.T, V)[1].T @ A_T


def kalman_gains(predicted: Floats, C: Floats, V: Floats) -> tuple[Floats, Floats]:
    """K = Σ Cᵀ (C Σ Cᵀ + V)⁺, and a gain that gives the same estimates but is safe to simulate.

    K ignores a measurement that repeats what is known, so rounding errors could grow there. The
    second gain corrects by it all the same, which in exact arithmetic changes nothing.
    """
    residual, unit = _with_units(C.T, V, predicted)
    values, vectors = np.linalg.eigh(residual / np.outer(unit, unit))
    is_news = values > _ZERO
    news, known = vectors[:, is_news] / unit[:, None], vectors[:, ~is_news] / unit[:, None]
    K = (predicted @ C.T @ news / values[is_news]) @ news.T
    if is_news.all():
        return K, K
    correction = _pseudo_inverse(known.T @ C, np.linalg.norm(C / unit[:, None], axis=0)) @ known.T
    # Moore and Penrose's inverse is the one that is zero on `known`, in the outputs' own units.
    basis = np.linalg.qr(known)[0]
    return K - K @ basis @ basis.T, K + correction - K @ (C @ correction)


def _with_units(B: Floats, R: Floats, S: Floats) -> tuple[Floats, Floats]:
    """R + BᵀSB, and the size that each of its rows would have if nothing cancelled."""
    unit = np.hypot(deviations(R), deviations(S) @ np.abs(B))
    return R + B.T @ S @ B, np.where(unit > 1e-100, unit, 1)


def _pseudo_inverse(matrix: Floats, column_sizes: Floats) -> Floats:
    """Leaves out the rows that nearly cancel, as those of two sensors for one quantity do."""
    unit = np.where(column_sizes > 0, column_sizes, 1)
    left, sizes, right = np.linalg.svd(matrix / unit, full_matrices=False)
    kept = sizes > 1e-4
    inverse: Floats = (right[kept].T / sizes[kept]) @ left[:, kept].T / unit[:, None]
    return inverse
