"""Hops and loops as plain data."""

from typing import Any

import numpy as np

from dvoi_gym.scenario.record import Record
from dvoi_gym.support.arrays import Floats


def format_2_keys_in_use(table: Record) -> list[str]:
    """Of the table's `format_2_keys`, those that have another value than their default."""
    fields = type(table).model_fields
    keys: tuple[str, ...] = getattr(table, "format_2_keys", ())
    return [key for key in keys if _differs(getattr(table, key), fields[key].default)]


def plain_table(table: Record) -> dict[str, Any]:
    """Every key that has a value, with matrices in full."""
    pairs = ((key, getattr(table, key)) for key in type(table).model_fields)
    return {key: _plain(value) for key, value in pairs if _is_written(table, key, value)}


def brief_table(table: Record) -> dict[str, Any]:
    """The same as a person would write it: no defaults, and short forms of matrices."""
    return {
        key: _plain(_shortened(key, value) if isinstance(value, np.ndarray) else value)
        for key, value in table._given().items()
        if _is_written(table, key, value)
    }


def _is_written(table: Record, key: str, value: Any) -> bool:
    """A key of format 2 is left out at its default, so that format 1 can hold the rest."""
    newer = key in getattr(table, "format_2_keys", ())
    return value is not None and (not newer or key in format_2_keys_in_use(table))


def _differs(value: Any, default: Any) -> bool:
    return value is not None if default is None else bool(value != default)


def _shortened(key: str, matrix: Floats) -> Floats:
    if matrix.size == 1:
        return matrix.squeeze()
    if key in ("A", "B", "C", "x0_mean"):
        return matrix
    diagonal = matrix.diagonal()
    if np.count_nonzero(matrix) > np.count_nonzero(diagonal):
        return matrix
    return diagonal[:1].squeeze() if (diagonal == diagonal[0]).all() else diagonal


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return list(map(_plain, value)) if isinstance(value, tuple) else value
