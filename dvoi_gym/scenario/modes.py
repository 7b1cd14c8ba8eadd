"""Refuse a plant with an unstable mode that no input moves, no output shows or no cost sees."""

import numpy as np

from dvoi_gym.arrays import Floats
from dvoi_gym.errors import ScenarioError

RANK_TOLERANCE = 1e-10
UNIT_CIRCLE = 1e-10


def check_modes(A: Floats, B: Floats, C: Floats, Q: Floats, Qf: Floats) -> None:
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
    if (
        mode := _growing(unreachable_part(A.T, np.hstack([_seen_by(Q), _seen_by(Qf)])))
    ) is not None:
        raise ScenarioError(
            f"neither Q nor Qf sees the unstable mode at {_shown(mode)}, so the controller would "
            "let it grow; give its states some weight in Q"
        )


def unreachable_part(A: Floats, B: Floats) -> Floats:
    """A matrix whose eigenvalues are the modes of A that B cannot move.

    The rank of [B, AB, A²B, …] would depend on the states' units and on the sampling period.
    So A is centred and each state rescaled first, and then an orthogonal staircase is run.
    """
    if len(A) == 1:
        return A[:0, :0] if B.any() else A
    centre = A.trace() / len(A)
    centred = A - centre * np.eye(len(A))
    # The second term stops rounding noise round a multiple of I from passing for dynamics.
    spread = max(np.abs(np.linalg.eigvals(np.abs(centred))).max(), 1e-4 * max(abs(centre), 1))
    with np.errstate(divide="ignore"):
        log_A, log_B = np.log(np.abs(centred) / spread), np.log(np.abs(B))
    strength = _path_strength(log_A, log_B)
    reached = np.isfinite(strength)
    cut_off = A[np.ix_(~reached, ~reached)]
    if not reached.any():
        return cut_off

    both, unit = np.ix_(reached, reached), strength[reached, None]
    scaled_A = np.sign(centred[both]) * np.exp(log_A[both] + unit.T - unit)
    used = np.ix_(reached, B.any(axis=0))
    log_B = log_B[used] - unit
    scaled_B = np.sign(B[used]) * np.exp(log_B - log_B.max(axis=0))
    cancelled = _staircase(scaled_A, scaled_B)
    cancelled = spread * cancelled + centre * np.eye(len(cancelled))
    corner = np.zeros((len(cut_off), len(cancelled)))
    return np.block([[cut_off, corner], [corner.T, cancelled]])


def _path_strength(log_A: Floats, log_B: Floats) -> Floats:
    """For each state, the log of the largest product of entries on a path from an input."""
    strength: Floats = log_B.max(axis=1)
    for _ in range(len(log_A)):
        further = np.maximum(strength, (log_A + strength).max(axis=1))
        if (further == strength).all():
            break
        strength = further
    return strength


def _staircase(A: Floats, B: Floats) -> Floats:
    """Peel off the states that B drives; they are in turn the inputs of those that remain."""
    while len(A):
        basis, sizes, _ = np.linalg.svd(B)
        driven = int((sizes > RANK_TOLERANCE).sum())
        if driven == 0:
            break
        rest = basis[:, driven:].T @ A @ basis
        A, B = rest[:, driven:], rest[:, :driven]
    return A


def _seen_by(weight: Floats) -> Floats:
    """Columns that span what the weight sees, and that scale with the states as Cᵀ does."""
    weighted = weight.diagonal() > 0
    columns: Floats = weight[:, weighted] / np.sqrt(weight.diagonal()[weighted])
    return columns if weighted.any() else weight


def _not_decaying(A: Floats) -> complex | None:
    if not len(A):
        return None
    mode = complex(max(np.linalg.eigvals(A), key=abs))
    return mode if abs(mode) >= 1 - UNIT_CIRCLE else None


def _growing(A: Floats) -> complex | None:
    """A mode outside the unit circle, other than one that rounding split off an integrator."""
    modes = np.linalg.eigvals(A) if len(A) else np.empty(0)
    for mode in modes[np.abs(modes) > 1 + UNIT_CIRCLE]:
        # Rounding scatters a repeated mode evenly round its place, so the mean is accurate.
        cluster = modes[np.abs(modes - mode) < 2.5 * abs(abs(mode) - 1) + 1e-4]
        if abs(mode) > 1.01 or abs(cluster.mean()) > 1 + UNIT_CIRCLE:
            return complex(mode)
    return None


def _shown(mode: complex) -> str:
    return f"{mode.real:.6g} ± {abs(mode.imag):.6g}i" if mode.imag else f"{mode.real:.6g}"
