"""LQG design: the controller's Riccati recursion, the sensor's Kalman filter, and the floor."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dvoi_gym.scenario import Loop, Scenario, ScenarioSource, load_scenario
from dvoi_gym.support.arrays import Array, Floats
from dvoi_gym.support.errors import ScenarioError

SATURATED_COST = 1e25
"""A loop whose cost reaches this in one step has diverged. Sums of it still fit a float32."""

_DESIGN_INPUTS = ("A", "B", "C", "W", "V", "Q", "R", "Qf", "x0_mean", "x0_cov")


@dataclass(frozen=True, eq=False)
class LoopDesign:
    """One loop's gains, as read-only arrays with the step k on the first axis.

    Attributes:
        A: The discrete-time state matrix.
        L: Control gains for k < T: u_k = −L_k x̂_k.
        K: Kalman gains for k ≤ T.
        Z: Covariances of the innovation ζ_k = K_k (y_k − C x̂_{k|k−1}), for k ≤ T.
        Gamma_root: For k < T, F_k with F_kᵀ F_k = Γ_k.
        floor: The loop's expected LQG cost if the controller had the sensor's estimate at once.
    """

    A: Floats
    L: Floats
    K: Floats
    Z: Floats
    Gamma_root: Floats
    floor: float

    @property
    def Gamma(self) -> Floats:
        """The staleness weights Γ_k = L_kᵀ (R + Bᵀ S_{k+1} B) L_k, for k < T."""
        return transposed(self.Gamma_root) @ self.Gamma_root

    def gain_root(self, delay: int) -> Floats:
        """G_k = F_{k+D} A^D for k ≤ T: sending x̃ at k, D steps from the controller, gains |G_k x̃|².

        It is zero where the packet would arrive at T or later.
        """
        horizon, inputs, states = self.L.shape
        root = np.zeros((horizon + 1, inputs, states))
        if delay < horizon:
            root[: horizon - delay] = self.Gamma_root[delay:] @ np.linalg.matrix_power(
                self.A, delay
            )
        return root


def design(scenario: ScenarioSource) -> tuple[LoopDesign, ...]:
    """The gains of each loop in `scenario.loops`. They are computed once, whatever the prices."""
    loaded: Scenario = load_scenario(scenario)
    return _design_loops(loaded.loops, loaded.horizon)


def floor(scenario: ScenarioSource) -> float:
    """The part of the expected total cost that no scheduler can change."""
    return sum(loop.floor for loop in design(scenario))


def transposed(matrices: Array) -> Floats:
    return np.swapaxes(matrices, -1, -2)


def square_root(matrix: Floats) -> Floats:
    """F with F Fᵀ = matrix, which may be singular.

    The symmetric root is unique, so a seed gives the same noise with any LAPACK. Taking it of the
    correlation matrix keeps states in small units accurate beside those in large ones.
    """
    scale = np.sqrt(np.maximum(np.diag(matrix), 0))
    divisor = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(matrix / np.outer(divisor, divisor))
    values[values < 1e-14] = 0
    root: Floats = scale[:, None] * ((vectors * np.sqrt(values)) @ vectors.T)
    return root


@lru_cache(maxsize=8)
def _design_loops(loops: tuple[Loop, ...], horizon: int) -> tuple[LoopDesign, ...]:
    distinct: dict[tuple[bytes, ...], LoopDesign] = {}
    designs = []
    for loop in loops:
        key = tuple(getattr(loop, name).tobytes() for name in _DESIGN_INPUTS)
        if key not in distinct:
            distinct[key] = _checked_design(loop, horizon)
        designs.append(distinct[key])
    return tuple(designs)


def _checked_design(loop: Loop, horizon: int) -> LoopDesign:
    remedy = "Rescale its states, weights or noise."
    try:
        with np.errstate(over="raise", invalid="raise"):
            result = _design_loop(loop, horizon)
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise ScenarioError(
            f"loop {loop.name!r}: its gains cannot be computed in double precision. {remedy}"
        ) from error
    if not result.floor < 1e-5 * SATURATED_COST:
        raise ScenarioError(
            f"loop {loop.name!r}: its floor of {result.floor:.3g} is too close to "
            f"{SATURATED_COST:g}, the cost at which a loop counts as diverged. {remedy}"
        )
    return result


def _design_loop(loop: Loop, horizon: int) -> LoopDesign:
    A, B, C = loop.A, loop.B, loop.C

    S = _riccati(A, B, loop.Q, loop.R, loop.Qf, horizon)[::-1]
    curvature = loop.R + B.T @ S[1:] @ B
    L: Array = np.linalg.solve(curvature, B.T @ S[1:] @ A)
    Gamma_root = transposed(np.linalg.cholesky(curvature)) @ L

    # The filter's predicted covariance Σ_{k|k−1} obeys the dual recursion, forwards in time.
    predicted = _riccati(A.T, C.T, loop.W, loop.V, loop.x0_cov, horizon)
    residual = C @ predicted @ C.T + loop.V
    K = transposed(np.linalg.solve(residual, C @ predicted))
    Z = K @ residual @ transposed(K)
    kept = np.eye(len(A)) - K @ C
    filtered = kept @ predicted @ transposed(kept) + K @ loop.V @ transposed(K)

    cost = (
        loop.x0_mean @ S[0] @ loop.x0_mean
        + np.sum(S[0] * loop.x0_cov)
        + np.sum(S[1:] * loop.W)
        + np.sum((Gamma_root @ filtered[:-1]) * Gamma_root)
    )
    for gains in (L, K, Z, Gamma_root):
        gains.flags.writeable = False
    return LoopDesign(A, L, K, Z, Gamma_root, float(cost))


def _riccati(A: Floats, B: Floats, Q: Floats, R: Floats, first: Floats, steps: int) -> Floats:
    """Iterate S ← Q + LᵀRL + (A − BL)ᵀ S (A − BL), L = (R + BᵀSB)⁻¹ BᵀSA, and keep every S.

    As a sum of squares, this form stays positive semidefinite under rounding.
    """

    def update(S: Floats) -> Floats:
        weighted = B.T @ S
        L = np.linalg.solve(R + weighted @ B, weighted @ A)
        closed = A - B @ L
        following = Q + L.T @ R @ L + closed.T @ S @ closed
        symmetric: Floats = (following + following.T) / 2
        return symmetric

    return _iterate_until_settled(update, first, steps)


def _iterate_until_settled(update: Callable[[Floats], Floats], first: Floats, steps: int) -> Floats:
    values = np.empty((steps + 1, *first.shape))
    values[0] = first
    for step in range(1, steps + 1):
        values[step] = update(values[step - 1])
        if step % 16 == 0 and _equal_to_rounding(values[step], values[step - 1]):
            values[step:] = values[step]
            break
    return values


def _equal_to_rounding(new: Floats, old: Floats) -> bool:
    scale = np.sqrt(np.abs(np.diag(new)))
    return bool(np.all(np.abs(new - old) <= 1e-15 * np.outer(scale, scale)))
