"""Weights and covariances as sums of squares: checked, mended of rounding, and rid of N."""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from dvoi_gym.scenario.files.matrices import frozen, position
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import ScenarioError
from dvoi_gym.support.linear_algebra import deviations, square_root, symmetric

# Both apply after scaling to a unit diagonal, so neither depends on the units of a state.
ROUNDING = 1e-6
SINGULAR = 1e-13
_NEXT_TO_NOTHING = 1e-100
FEWEST_DIGITS = 3  # shorter numbers were typed, and are meant as they stand
MOST_DIGITS = 12  # further ones are only the float's, after a common factor


def checked_weight(matrix: Floats, definite: bool = False) -> Floats:
    """The square matrix, less any rounding that leaves it asymmetric or indefinite."""
    if is_diagonal(matrix):
        _check_diagonal(matrix.diagonal(), definite)
        return matrix
    scale = _scale(matrix)
    _check_symmetric(matrix, scale)
    _check_diagonal(matrix.diagonal(), definite)
    matrix = symmetric(matrix)
    if definite and not is_definite(matrix):
        raise ScenarioError(
            "is not positive definite: it is singular or has a negative eigenvalue; "
            "raise the diagonal or shrink the entries off it"
        )
    return matrix if definite else _semidefinite(matrix, scale)


def joint_weights(Q: Floats, N: Floats, R: Floats) -> dict[str, Floats]:
    """Q, N and R, less any rounding that leaves [Q N; Nᵀ R] indefinite."""
    n = len(Q)
    try:
        joint = checked_weight(np.block([[Q, N], [N.T, R]]))
    except ScenarioError:
        raise ScenarioError(
            "N: [Q N; Nᵀ R] is not positive semidefinite, so the cost xᵀQx + 2 xᵀNu + uᵀRu could "
            "be negative; shrink N, or raise Q and R"
        ) from None
    return {"Q": frozen(joint[:n, :n]), "N": frozen(joint[:n, n:]), "R": frozen(joint[n:, n:])}


class Uncrossed(NamedTuple):
    """With u = v − feedback · x, the plant is x' = A x + B v and the cost is xᵀQx + vᵀRv."""

    A: Floats
    Q: Floats
    feedback: Floats


def uncrossed(A: Floats, B: Floats, Q: Floats, N: Floats, R: Floats) -> Uncrossed:
    """The feedback is R⁺Nᵀ. Working on a root keeps Q − N R⁺ Nᵀ positive semidefinite."""
    if not N.any():
        return Uncrossed(A, Q, N.T)
    of_x, of_u = np.hsplit(square_root(np.block([[Q, N], [N.T, R]])).T, [len(Q)])
    unit = np.where(R.diagonal() > 0, deviations(R), 1)
    feedback = np.linalg.lstsq(of_u / unit, of_x, rcond=SINGULAR**0.5)[0] / unit[:, None]
    left = of_x - of_u @ feedback
    left[:, np.square(left).sum(axis=0) <= SINGULAR * Q.diagonal()] = 0
    return Uncrossed(A - B @ feedback, left.T @ left, feedback)


def is_diagonal(matrix: Floats) -> bool:
    return bool(np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()))


def is_definite(matrix: Floats) -> bool:
    """For a symmetric matrix."""
    if (matrix.diagonal() < _NEXT_TO_NOTHING).any():
        return False
    return is_diagonal(matrix) or bool(np.linalg.eigvalsh(matrix / _scale(matrix))[0] > SINGULAR)


def _scale(matrix: Floats) -> Floats:
    """The size that each entry is measured against: √(M_ii M_jj)."""
    diagonal = matrix.diagonal()
    # A state with nothing on the diagonal has no unit of its own. Allow it rounding noise only.
    root = np.sqrt(np.where(diagonal > 0, diagonal, 1e-20 * np.abs(matrix).max()))
    scale: Floats = np.maximum(np.outer(root, root), 1e-200)
    return scale


def _check_symmetric(matrix: Floats, scale: Floats) -> None:
    gap = np.abs(matrix - matrix.T) / np.maximum(scale, np.abs(matrix))
    if gap.max() > ROUNDING:
        i, j = divmod(int(gap.argmax()), len(matrix))
        raise ScenarioError(
            f"is not symmetric: {position((i, j))} is {matrix[i, j]:.12g} but "
            f"{position((j, i))} is {matrix[j, i]:.12g}; make them equal"
        )


def _check_diagonal(diagonal: Floats, definite: bool) -> None:
    index = int(diagonal.argmin())
    lowest = diagonal[index]
    if definite and lowest < _NEXT_TO_NOTHING:
        raise ScenarioError(
            f"is not positive definite: diagonal entry {index + 1} is {lowest:.6g}; "
            "use a small positive number, such as 1e-9, for next to nothing"
        )
    if lowest < 0:
        raise ScenarioError(
            f"is not positive semidefinite: diagonal entry {index + 1} is {lowest:.6g}; "
            "make it zero or more"
        )


def _semidefinite(matrix: Floats, scale: Floats) -> Floats:
    eigenvalues, vectors = np.linalg.eigh(matrix / scale)
    if eigenvalues[0] < -ROUNDING:
        if (mended := _mended_within_digits(matrix)) is not None:
            return _semidefinite(mended, _scale(mended))
        raise ScenarioError(
            "is not positive semidefinite: it has a negative eigenvalue; raise the diagonal or "
            "shrink the entries off it, or give more digits if it is meant to be singular"
        )
    if eigenvalues[0] >= -SINGULAR * eigenvalues[-1]:
        return matrix
    # Typed digits left it a little indefinite, which a tiny V or R would not make up for.
    clipped: Floats = (vectors * eigenvalues.clip(min=0)) @ vectors.T * scale
    clipped *= np.outer(matrix.diagonal() > 0, matrix.diagonal() > 0)
    return symmetric(clipped)


def _mended_within_digits(matrix: Floats) -> Floats | None:
    """The matrix less its negative eigenvalues, if rounding can explain each of them.

    A singular one that was printed to a few digits is often indefinite.
    """
    used = np.ix_(matrix.any(axis=0), matrix.any(axis=0))
    slack = _half_last_digit(matrix[used])
    if not slack.diagonal().all():
        return None
    # In units of the slack, the change falls on the entries that are known least well.
    root = np.sqrt(slack.diagonal())
    scale = np.outer(root, root)
    eigenvalues, vectors = np.linalg.eigh(matrix[used] / scale)
    explained = np.sum(np.abs(vectors) * (slack / scale @ np.abs(vectors)), axis=0)
    if (eigenvalues < -0.99 * explained).any():  # not 1, which needs a tie in every entry
        return None
    clipped = (vectors * eigenvalues.clip(min=0)) @ vectors.T * scale
    # Clipping can only add variance. Take that back, unless the other entries forbid it.
    shrink = np.sqrt(matrix[used].diagonal() / np.maximum(clipped.diagonal(), 1e-300))
    unbiased = clipped * np.outer(shrink, shrink)
    mended = np.zeros_like(matrix)
    mended[used] = unbiased if (np.abs(unbiased - matrix[used]) <= 2 * slack).all() else clipped
    return symmetric(mended)


def _half_last_digit(matrix: Floats) -> Floats:
    """How far each entry may be from its true value, had all been printed in one format."""
    entries = [Decimal(f"{entry:.{MOST_DIGITS}g}").normalize() for entry in matrix.flat]
    first = np.reshape([entry.adjusted() for entry in entries], matrix.shape)
    digits = np.reshape([len(entry.as_tuple().digits) for entry in entries], matrix.shape)
    if digits.max() < FEWEST_DIGITS:
        return np.zeros_like(matrix)
    # Either with as many significant digits as the longest entry, or as many decimals.
    slack: Floats = np.where(matrix == 0, 0, 0.5 * 10.0 ** (first - digits.max() + 1))
    last_place = (first - digits + 1)[matrix != 0].min()
    if last_place < 0 and digits.diagonal().max() > 1:  # a diagonal such as 0.01, 1 is exact
        slack = np.maximum(slack, 0.5 * 10.0**last_place)
    return slack
