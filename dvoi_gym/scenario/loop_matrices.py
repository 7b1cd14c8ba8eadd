"""A loop's matrices as given, turned into full arrays with every default filled in."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from dvoi_gym.scenario import shapes
from dvoi_gym.scenario.cross_weight import joint_weights
from dvoi_gym.scenario.files.matrices import array, frozen
from dvoi_gym.scenario.files.matrix_files import MatrixFile
from dvoi_gym.scenario.record import missing
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import ScenarioError
from dvoi_gym.support.linear_algebra import square_root, symmetric
from dvoi_gym.support.messages import located

OF_THE_INPUT = ("B", "R", "Qf", "N", "D", "Re")
"""Under remote estimation these are arrays with no entries."""


def check_presence(keys: Mapping[str, Any]) -> None:
    """B comes with Q and R, and C with V. Half of either is more likely a slip than a model."""
    required = ["name", "A", "W", *(["Q", "R"] if "B" in keys else [])]
    if absent := [key for key in required if key not in keys]:
        raise ScenarioError(missing(absent))
    if "B" not in keys and (stray := [key for key in ("R", "Qf", "N", "Re") if key in keys]):
        raise ScenarioError(
            f"{missing('B')}, or for remote estimation, which has no input, leave out "
            f"{' and '.join(stray)} too"
        )
    if ("C" in keys) != ("V" in keys):
        remedy = "as V = 0 if the outputs are exact" if "C" in keys else "or leave out V too"
        raise ScenarioError(
            f"{missing('V' if 'C' in keys else 'C')}, {remedy}. With neither C nor V, the sensor "
            "measures the state exactly"
        )


def full_matrices(keys: Mapping[str, Any]) -> dict[str, Floats]:
    full: dict[str, Floats] = {}

    def read(key: str, shaped: Callable[[Floats], Floats], default: Floats | None = None) -> Floats:
        with located(key):
            if key not in keys and default is not None:
                full[key] = frozen(default)
            elif (file := MatrixFile.named_by(keys[key])) is None:
                full[key] = frozen(shaped(array(keys[key])))
            else:
                with located(file.label):
                    full[key] = frozen(shaped(file.read(key, shaped)))
        return full[key]

    def weight(size: int, per: str, definite: bool = False) -> Callable[[Floats], Floats]:
        return partial(shapes.weight, size=size, per=per, definite=definite)

    n = len(read("A", shapes.state_matrix))
    m = read("B", partial(shapes.input_matrix, states=n), np.zeros((n, 0))).shape[1]
    p = len(read("C", partial(shapes.output_matrix, states=n), np.eye(n)))
    read("x0_mean", partial(shapes.state_vector, states=n), np.zeros(n))
    G = read("G", partial(shapes.input_matrix, states=n), np.eye(n))
    W = read("W", weight(G.shape[1], "noise input" if "G" in keys else "state"))
    read("V", weight(p, "output"), np.zeros((p, p)))
    Q = read("Q", weight(n, "state"), np.eye(n))
    R = read("R", weight(m, "input"), np.zeros((0, 0)))
    N = read("N", partial(shapes.per_input, shape=(n, m), row="state"), np.zeros((n, m)))
    if N.any():
        full |= joint_weights(Q, N, R)
    read("D", partial(shapes.per_input, shape=(p, m), row="output"), np.zeros((p, m)))
    read("Qe", weight(p, "output", definite=True), 100 * np.eye(p))
    read("Re", weight(m, "input", definite=True), 0.1 * np.eye(m))
    read("Qf", weight(n, "state"), full["Q"] if m else np.zeros((0, 0)))
    with located("G W Gᵀ"):
        noise = array(process_noise(G, W))
    read("x0_cov", weight(n, "state"), noise)
    return full


def is_identity(matrix: Floats) -> bool:
    return np.array_equal(matrix, np.eye(len(matrix)))


def process_noise(G: Floats, W: Floats) -> Floats:
    """G W Gᵀ, by way of a root, so that rounding cannot make a variance negative."""
    if is_identity(G):
        return W
    root = G @ square_root(W)
    return symmetric(root @ root.T)
