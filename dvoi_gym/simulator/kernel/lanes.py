"""Linear algebra on many episodes at once.

A vector is an array [row, lane]. A matrix is a flat table, row by row, the same for all lanes; its
shape follows from the vectors that it joins.
"""

from typing import Any, NamedTuple

import numpy as np

from dvoi_gym.arrays import Array, Floats
from dvoi_gym.simulator.kernel.jit import compiled

Record = Any
"""One element of an array with a dtype from `records`."""


class Lanes(NamedTuple):
    """A range of lanes. Its ends are unsigned, which spares Numba a test for negative indices."""

    start: np.uint64
    stop: np.uint64


class Tile(NamedTuple):
    """One tile of the `State`, and the lanes in it that are being worked on."""

    lanes: Lanes
    keys: Array
    vectors: Floats
    loops: Floats
    links: Floats
    scratch: Floats


@compiled
def fill(out: Floats, value: float, lanes: Lanes) -> None:
    for row in range(len(out)):
        for lane in range(lanes.start, lanes.stop):
            out[row, lane] = value


@compiled
def copy(out: Floats, vector: Floats, lanes: Lanes) -> None:
    for row in range(len(out)):
        for lane in range(lanes.start, lanes.stop):
            out[row, lane] = vector[row, lane]


@compiled
def add(out: Floats, factor: float, vector: Floats, lanes: Lanes) -> None:
    """out += factor · vector"""
    for row in range(len(out)):
        for lane in range(lanes.start, lanes.stop):
            out[row, lane] += factor * vector[row, lane]


@compiled
def add_product(out: Floats, matrix: Floats, vector: Floats, lanes: Lanes) -> None:
    """out += matrix · vector"""
    columns = len(vector)
    for row in range(len(out)):
        for column in range(columns):
            entry = matrix[row * columns + column]
            if entry != 0:
                for lane in range(lanes.start, lanes.stop):
                    out[row, lane] += entry * vector[column, lane]


@compiled
def set_product(out: Floats, matrix: Floats, vector: Floats, lanes: Lanes) -> None:
    """out = matrix · vector"""
    fill(out, 0.0, lanes)
    add_product(out, matrix, vector, lanes)


@compiled
def add_square(total: Floats, root: Floats, vector: Floats, work: Floats, lanes: Lanes) -> None:
    """total += |root · vector|², where root has as many rows as `work`."""
    set_product(work, root, vector, lanes)
    for row in range(len(work)):
        for lane in range(lanes.start, lanes.stop):
            total[lane] += work[row, lane] * work[row, lane]
