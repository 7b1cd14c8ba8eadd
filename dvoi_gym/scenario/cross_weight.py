"""The cross weight N: whether the cost stays a sum of squares, and the same problem without it."""

from typing import NamedTuple

import numpy as np

from dvoi_gym.scenario import shapes
from dvoi_gym.scenario.files.matrices import frozen
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import ScenarioError
from dvoi_gym.support.linear_algebra import deviations, square_root


class Uncrossed(NamedTuple):
    """With u = v − feedback · x, the plant is x' = A x + B v and the cost is xᵀQx + vᵀRv."""

    A: Floats
    Q: Floats
    feedback: Floats


def joint_weights(Q: Floats, N: Floats, R: Floats) -> dict[str, Floats]:
    """Q, N and R, less any rounding that leaves [Q N; Nᵀ R] indefinite."""
    n = len(Q)
    try:
        joint = shapes.weight(np.block([[Q, N], [N.T, R]]), n + len(R), "state", definite=False)
    except ScenarioError:
        raise ScenarioError(
            "N: [Q N; Nᵀ R] is not positive semidefinite, so the cost xᵀQx + 2 xᵀNu + uᵀRu could "
            "be negative; shrink N, or raise Q and R"
        ) from None
    return {"Q": frozen(joint[:n, :n]), "N": frozen(joint[:n, n:]), "R": frozen(joint[n:, n:])}


def uncrossed(A: Floats, B: Floats, Q: Floats, N: Floats, R: Floats) -> Uncrossed:
    """The feedback is R⁺Nᵀ. Working on a root keeps Q − N R⁺ Nᵀ positive semidefinite."""
    if not N.any():
        return Uncrossed(A, Q, N.T)
    of_x, of_u = np.hsplit(square_root(np.block([[Q, N], [N.T, R]])).T, [len(Q)])
    unit = np.where(R.diagonal() > 0, deviations(R), 1)
    feedback = np.linalg.lstsq(of_u / unit, of_x, rcond=shapes.SINGULAR**0.5)[0] / unit[:, None]
    left = of_x - of_u @ feedback
    left[:, np.square(left).sum(axis=0) <= shapes.SINGULAR * Q.diagonal()] = 0
    return Uncrossed(A - B @ feedback, left.T @ left, feedback)
