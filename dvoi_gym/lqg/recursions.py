"""The regulator and the Kalman filter of loops of one shape. A singular loop comes alone."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dvoi_gym.lqg import singular
from dvoi_gym.lqg.problem import Problem
from dvoi_gym.lqg.riccati import riccati
from dvoi_gym.support.arrays import Array, Floats
from dvoi_gym.support.linear_algebra import square_root, transposed


class Regulator(NamedTuple):
    L: Floats
    Gamma_root: Floats
    cost: float
    """The expected cost if the controller knew the state."""


class Filter(NamedTuple):
    K: Floats
    K_simulated: Floats
    Z: Floats
    predicted: Floats
    """Σ_{k|k−1}"""


def regulators(batch: Sequence[Problem], horizon: int) -> list[Regulator]:
    if not batch[0].B.size:
        return [_no_regulator(problem, horizon) for problem in batch]
    parts = [(each.uncrossed.A, each.B, each.uncrossed.Q, each.R, each.Qf) for each in batch]
    A, B, Q, R, Qf = map(np.stack, zip(*parts, strict=True))
    if batch[0].singular_R:
        S = singular.riccati(A[0], B[0], Q[0], R[0], Qf[0], horizon, singular.control_gain)[None]
    else:
        S = riccati(A, B, Q, R, Qf, horizon).swapaxes(0, 1)
    return list(map(_regulator, batch, S[:, ::-1]))


def filters(batch: Sequence[Problem], horizon: int) -> Iterator[Filter]:
    """The predicted covariance obeys the dual recursion, forwards in time."""
    if batch[0].singular_V:
        return map(partial(_exact_filter, horizon=horizon), batch)
    parts = [(each.A, each.C, each.W, each.V, each.x0_cov) for each in batch]
    A, C, W, V, x0_cov = map(np.stack, zip(*parts, strict=True))
    predicted = riccati(transposed(A), transposed(C), W, V, x0_cov, horizon)
    return map(_filter, batch, predicted.swapaxes(0, 1))


def _no_regulator(problem: Problem, horizon: int) -> Regulator:
    """Remote estimation: Γ_k = Q."""
    states = len(problem.A)
    root = np.broadcast_to(square_root(problem.Q).T, (horizon, states, states))
    return Regulator(np.zeros((horizon, 0, states)), root, 0.0)


def _regulator(problem: Problem, S: Floats) -> Regulator:
    weighted = problem.B.T @ S[1:]
    curvature = problem.R + weighted @ problem.B
    L: Array = np.linalg.solve(curvature, weighted @ problem.uncrossed.A)
    if problem.uncrossed.feedback.any():
        L += problem.uncrossed.feedback
    of_start = problem.x0_mean @ S[0] @ problem.x0_mean + np.sum(S[0] * problem.x0_cov)
    of_noise = np.einsum("kij,ij->", S[1:], problem.W)
    return Regulator(L, transposed(np.linalg.cholesky(curvature)) @ L, float(of_start + of_noise))


def _filter(problem: Problem, predicted: Floats) -> Filter:
    shown = problem.C @ predicted
    residual = shown @ problem.C.T + problem.V
    K = transposed(np.linalg.solve(residual, shown))
    return Filter(K, K, K @ residual @ transposed(K), predicted)


def _exact_filter(problem: Problem, horizon: int) -> Filter:
    A, C, V = problem.A, problem.C, problem.V
    predicted = singular.riccati(
        A.T, C.T, problem.W, V, problem.x0_cov, horizon, singular.dual_gain
    )
    K, Z = np.empty((horizon + 1, *C.T.shape)), np.empty_like(predicted)
    K_simulated = np.empty_like(K)
    changes = np.flatnonzero((predicted[1:] != predicted[:-1]).any(axis=(1, 2)))
    settled = changes[-1] + 1 if changes.size else 0
    for k in range(settled + 1):
        steps = slice(k, k + 1 if k < settled else None)
        K[steps], K_simulated[steps] = singular.kalman_gains(predicted[k], C, V)
        Z[steps] = K[k] @ (C @ predicted[k] @ C.T + V) @ K[k].T
    return Filter(K, K_simulated, Z, predicted)
