"""What every file of named matrices comes down to, whatever its format."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NamedTuple, TypeAlias

from dvoi_gym.support.errors import ScenarioError

MATRIX, STRUCT, OBJECT, EMPTY = "matrix", "struct", "object", "empty matrix"


class Variable(NamedTuple):
    """One name's content. It is read only on demand, as a workspace holds much else."""

    kind: str
    """One of the four above, or the file's own word, such as "cell"."""
    load: Callable[[], Any] = dict
    """Gives a matrix's array, or a struct's `Variables`."""


Variables: TypeAlias = dict[str, Variable]


def optional_library(name: str, files: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise ScenarioError(
            f'reading {files} needs {name}; install the extra: pip install "dvoi-gym[files]"'
        ) from None


@contextmanager
def reading(suffix: str, remedy: str = "save it again") -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except ScenarioError:
        raise
    except Exception:  # these readers raise a dozen kinds of error on a damaged file
        raise ScenarioError(f"is not a readable {suffix} file; {remedy}") from None
