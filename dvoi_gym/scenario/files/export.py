"""Hops and loops as plain data."""

from typing import Any

import numpy as np

from dvoi_gym.scenario.log import Log
from dvoi_gym.scenario.record import Record
from dvoi_gym.support.arrays import Floats


def plain_table(table: Record) -> dict[str, Any]:
    """Every key that has a value, with matrices in full."""
    return {key: _plain(value) for key, value in _written(table).items()}


def brief_table(table: Record) -> dict[str, Any]:
    """The same as a person would write it: no defaults, and short forms of matrices."""
    return {
        key: _plain(_shortened(key, value) if isinstance(value, np.ndarray) else value)
        for key, value in _written(table).items()
        if key in table.model_fields_set
    }


def _written(table: Record) -> dict[str, Any]:
    """A later key is left out at its default, so that an older format can hold the rest."""
    idle = set(table.later_keys).difference(table.keys_in_use())
    values = {key: getattr(table, key) for key in type(table).model_fields if key not in idle}
    return {key: value for key, value in values.items() if value is not None and np.size(value)}


def _shortened(key: str, matrix: Floats) -> Floats:
    if matrix.size == 1:
        return matrix.squeeze()
    if key in ("A", "B", "C", "x0_mean", "G", "N", "D"):
        return matrix
    diagonal = matrix.diagonal()
    if np.count_nonzero(matrix) > np.count_nonzero(diagonal):
        return matrix
    return diagonal[:1].squeeze() if (diagonal == diagonal[0]).all() else diagonal


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Log):
        return value.stored()
    return list(map(_plain, value)) if isinstance(value, tuple) else value
