"""A singular covariance or weight that was printed to a few digits is often indefinite. Mend it."""

from decimal import Decimal

import numpy as np

from dvoi_gym.support.arrays import Floats

FEWEST_DIGITS = 3  # shorter numbers were typed, and are meant as they stand
MOST_DIGITS = 12  # further ones are only the float's, after a common factor


def semidefinite_within_digits(matrix: Floats) -> Floats | None:
    """The symmetric matrix less its negative eigenvalues, if rounding can explain each of them."""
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
    return (mended + mended.T) / 2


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
