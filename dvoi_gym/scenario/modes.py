"""Refuse a plant with an unstable mode that no input moves, no output shows or no cost sees."""

import numpy as np

from dvoi_gym.support.arrays import Array, Floats
from dvoi_gym.support.errors import ScenarioError

# Relative, and applied after rescaling, so that it does not depend on anyone's units.
TOLERANCE = 1e-10
LONGEST_INTEGRATOR_CHAIN = 12


def check_modes(A: Floats, B: Floats, C: Floats, Q: Floats, Qf: Floats) -> None:
    """Check a discrete-time plant. Where rounding leaves doubt, the plant passes."""
    if (mode := _not_decaying(unreachable_modes(A, B))) is not None:
        raise ScenarioError(
            f"(A, B) is not stabilisable: no input moves the mode at {_shown(mode)}, which does "
            "not decay; check A, B and any dt, or add an input that reaches it"
        )
    if (mode := _not_decaying(unreachable_modes(A.T, C.T))) is not None:
        raise ScenarioError(
            f"(A, C) is not detectable: no output shows the mode at {_shown(mode)}, which does "
            "not decay; check A, C and any dt, or add an output that measures it"
        )
    weighted = np.hstack([_seen_by(Q), _seen_by(Qf)])
    if (mode := _growing(unreachable_modes(A.T, weighted))) is not None:
        raise ScenarioError(
            f"neither Q nor Qf sees the unstable mode at {_shown(mode)}, so the controller would "
            "let it grow; give its states some weight in Q"
        )


def unreachable_modes(A: Floats, B: Floats) -> Array:
    """The eigenvalues of A that B cannot move.

    The rank of [B, AB, A²B, …] would depend on the states' units and on the sampling period.
    So A is centred first, and each state is rescaled by how strongly the inputs reach it.
    """
    if len(A) == 1:
        return np.empty(0) if B.any() else A[0]
    centre = A.trace() / len(A)
    centred = A - centre * np.eye(len(A))
    # The second term stops rounding noise round a multiple of I from passing for dynamics.
    spread = max(np.abs(np.linalg.eigvals(np.abs(centred))).max(), 1e-4 * max(abs(centre), 1))
    with np.errstate(divide="ignore"):
        log_A, log_B = np.log(np.abs(centred) / spread), np.log(np.abs(B))
    strength = _path_strength(log_A, log_B)
    reached = np.isfinite(strength)
    cut_off = np.linalg.eigvals(A[~reached][:, ~reached])
    if not reached.any():
        return cut_off

    both, used = np.ix_(reached, reached), np.ix_(reached, B.any(axis=0))
    unit = strength[reached, None]
    scaled_A = np.sign(centred[both]) * np.exp(log_A[both] + unit.T - unit)
    log_B = log_B[used] - unit
    scaled_B = np.sign(B[used]) * np.exp(log_B - log_B.max(axis=0))
    cancelled = _left_by_staircase(scaled_A, scaled_B)
    if not len(cancelled):
        cancelled = _orthogonal_to_inputs(scaled_A, scaled_B)
    return np.concatenate([cut_off, centre + spread * cancelled])


def _path_strength(log_A: Floats, log_B: Floats) -> Floats:
    """For each state, the log of the largest product of entries on a path from an input."""
    strength: Floats = log_B.max(axis=1)
    for _ in range(len(log_A)):
        further = np.maximum(strength, (log_A + strength).max(axis=1))
        if (further == strength).all():
            break
        strength = further
    return strength


def _left_by_staircase(A: Floats, B: Floats) -> Array:
    """Peel off the states that B drives; they are in turn the inputs of those that remain."""
    while len(A):
        basis, sizes, _ = np.linalg.svd(B)
        driven = int((sizes > TOLERANCE).sum())
        if driven == 0:
            return np.linalg.eigvals(A)
        rest = basis[:, driven:].T @ A @ basis
        A, B = rest[:, driven:], rest[:, :driven]
    return np.empty(0)


def _orthogonal_to_inputs(A: Floats, B: Floats) -> Array:
    """Hautus's test. Weak on repeated modes, it catches what a long staircase rounds away."""
    modes, left = np.linalg.eig(A.T)
    moved, terms = np.abs(left.T @ B), np.abs(left.T) @ np.abs(B)
    found: Array = modes[(moved <= 10 * TOLERANCE * terms).all(axis=1) & (terms.max(axis=1) > 1e-6)]
    return found


def _seen_by(weight: Floats) -> Floats:
    """Columns that span what the weight sees, and that scale with the states as Cᵀ does."""
    weighted = weight.diagonal() > 0
    columns: Floats = weight[:, weighted] / np.sqrt(weight.diagonal()[weighted])
    return columns if weighted.any() else weight


def _not_decaying(modes: Array) -> complex | None:
    largest = complex(max(modes, key=abs, default=0))
    return largest if abs(largest) >= 1 - TOLERANCE else None


def _growing(modes: Array) -> complex | None:
    outside = modes[np.abs(modes) > 1 + TOLERANCE]
    return next((complex(mode) for mode in outside if not _split_by_rounding(mode, modes)), None)


def _split_by_rounding(mode: complex, modes: Array) -> bool:
    """Rounding scatters a chain of k integrators to the roots of (z − 1)^k = a tiny number."""
    nearest = modes[np.argsort(np.abs(modes - mode))][:LONGEST_INTEGRATOR_CHAIN]
    clusters = (nearest[:size] for size in range(2, len(nearest) + 1))
    return any(
        abs(cluster.mean()) <= 1 + TOLERANCE
        and np.abs(np.poly(cluster - cluster.mean())[1:]).max() < TOLERANCE
        for cluster in clusters
    )


def _shown(mode: complex) -> str:
    if abs(mode.imag) < 1e-6 * abs(mode):
        return f"{mode.real:.6g}"
    return f"{mode.real:.6g} ± {abs(mode.imag):.6g}i"
