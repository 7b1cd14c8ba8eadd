"""Give each of a loop's matrices its full shape, and check weights and covariances."""

import numpy as np

from dvoi_gym.scenario.files.matrices import position
from dvoi_gym.scenario.printed_digits import semidefinite_within_digits
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import ScenarioError
from dvoi_gym.support.messages import counted

# Both apply after scaling to a unit diagonal, so neither depends on the units of a state.
ROUNDING = 1e-6
SINGULAR = 1e-13
_NEXT_TO_NOTHING = 1e-100


def state_matrix(given: Floats) -> Floats:
    if given.size == 1:
        return given.reshape(1, 1)
    if given.ndim == 2 and given.shape[0] == given.shape[1]:
        return given
    raise ScenarioError(
        f"must be square, but is {_described(given)}; give rows, as in [[1, 0.1], [0, 1]]"
    )


def input_matrix(given: Floats, states: int) -> Floats:
    return _with_a_row_per_state(given, states, "row", _described(given))


def output_matrix(given: Floats, states: int) -> Floats:
    return _with_a_row_per_state(given.T, states, "column", _described(given)).T


def _with_a_row_per_state(given: Floats, states: int, line: str, described: str) -> Floats:
    if given.ndim < 2 and states in (1, given.size):
        return given.reshape(states, -1)
    if given.ndim == 2 and len(given) == states:
        return given
    remedy = "transpose it" if given.shape[1:] == (states,) else "match its shape to A"
    raise ScenarioError(
        f"needs {counted(states, line)}, one per state of A, but is {described}; {remedy}"
    )


def per_input(given: Floats, shape: tuple[int, int], row: str) -> Floats:
    """N or D. Zeros fit whatever their shape, as toolboxes allow."""
    if not given.any():
        return np.zeros(shape)
    if not shape[1]:
        raise ScenarioError("is not zero, but the loop has no input; add B, or leave it out")
    if given.shape == shape or (given.ndim < 2 and 1 in shape and given.size == max(shape)):
        return given.reshape(shape)
    remedy = "transpose it" if given.shape[::-1] == shape else "give its rows"
    raise ScenarioError(
        f"must be {shape[0]}×{shape[1]}, with a row per {row} and a column per input, but is "
        f"{_described(given)}; {remedy}"
    )


def state_vector(given: Floats, states: int) -> Floats:
    if given.ndim == 0:
        return np.full(states, given)
    if given.shape in ((states,), (states, 1), (1, states)):
        return given.reshape(states)
    raise ScenarioError(
        f"is {_described(given)}; give a list of {counted(states, 'number')}, one per state"
    )


def weight(given: Floats, size: int, per: str, *, definite: bool) -> Floats:
    """A symmetric weight or covariance. A number scales the identity; a flat list is a diagonal."""
    if given.shape in ((), (size,)):
        matrix = np.diag(np.full(size, given))
    elif given.shape == (size, size):
        matrix = given
    else:
        raise ScenarioError(
            f"has the wrong shape: it is {_described(given)}, but the loop has "
            f"{counted(size, per)}; give a number, a list of {size} or a {size}×{size} matrix"
        )
    diagonal = matrix.diagonal()
    if np.count_nonzero(matrix) == np.count_nonzero(diagonal):
        _check_diagonal(diagonal, definite)
        return matrix
    scale = _scale(matrix)
    _check_symmetric(matrix, scale)
    matrix = (matrix + matrix.T) / 2
    _check_diagonal(diagonal, definite)
    return _definite(matrix) if definite else _semidefinite(matrix, scale)


def is_definite(matrix: Floats) -> bool:
    """For a symmetric matrix."""
    diagonal = matrix.diagonal()
    if (diagonal < _NEXT_TO_NOTHING).any():
        return False
    is_diagonal = np.count_nonzero(matrix) == len(diagonal)
    return is_diagonal or bool(np.linalg.eigvalsh(matrix / _scale(matrix))[0] > SINGULAR)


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


def _definite(matrix: Floats) -> Floats:
    if not is_definite(matrix):
        raise ScenarioError(
            "is not positive definite: it is singular or has a negative eigenvalue; "
            "raise the diagonal or shrink the entries off it"
        )
    return matrix


def _semidefinite(matrix: Floats, scale: Floats) -> Floats:
    eigenvalues, vectors = np.linalg.eigh(matrix / scale)
    if eigenvalues[0] < -ROUNDING:
        if (mended := semidefinite_within_digits(matrix)) is not None:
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
    return (clipped + clipped.T) / 2


def _described(given: Floats) -> str:
    if given.ndim == 2:
        return f"{given.shape[0]}×{given.shape[1]}"
    return f"a flat list of {given.size}" if given.ndim else "a single number"
