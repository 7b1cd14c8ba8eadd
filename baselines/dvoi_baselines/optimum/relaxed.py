"""One loop whose route is a single lossless decision at the sensor, on the sensor's clock."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dvoi_gym.lqg import square_root, transposed
from dvoi_gym.support.arrays import Floats

_LARGEST = 1e100


@dataclass(frozen=True, eq=False)
class RelaxedLoop:
    """A delivery costs 1, and a mismatch x̃ left at step k costs |G_k x̃|²: the price is the unit.

    Attributes:
        Z: The innovations' covariances.
        G: One root for each step at which a packet is worth anything.
    """

    A: Floats
    Z: Floats
    G: Floats

    @property
    def steps(self) -> int:
        return len(self.G)

    @cached_property
    def noise_roots(self) -> list[Floats]:
        """Roots of Z. The steps of a settled filter share one."""
        roots = [square_root(self.Z[0])]
        for earlier, Z in zip(self.Z, self.Z[1 : self.steps], strict=False):
            roots.append(roots[-1] if np.array_equal(earlier, Z) else square_root(Z))
        return roots

    def innovations(self, k: int, count: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((count, len(self.A))) @ self.noise_roots[k].T

    def predicted(self, mismatches: Floats) -> Floats:
        """A x̃, held short of overflow. Only a mode that no cost sees can matter at that size."""
        following: Floats = times(mismatches, self.A)
        return np.clip(following, -_LARGEST, _LARGEST, out=following)

    def gains(self, k: int, mismatches: Floats) -> Floats:
        """Never above the true gain, and finite."""
        weighted = times(mismatches, self.G[k])
        gains: Floats = np.fmin(np.einsum("...i,...i", weighted, weighted), _LARGEST)
        return gains


def times(vectors: Floats, matrix: Floats) -> Floats:
    """The matrix times each vector on the last axis, as a single product."""
    products = np.dot(vectors.reshape(-1, vectors.shape[-1]), transposed(matrix))
    shaped: Floats = products.reshape(*vectors.shape[:-1], len(matrix))
    return shaped
