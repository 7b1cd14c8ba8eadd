"""Matrices in .mat, .npz, .npy and .csv files. Nothing is unpickled."""

import io
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from dvoi_gym.scenario.files.csv_matrix import csv_matrix
from dvoi_gym.scenario.files.matrices import array, check_size, squeezed
from dvoi_gym.scenario.files.text import read_bytes, read_text
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import ScenarioError
from dvoi_gym.support.messages import located, printable, shown, suggestion

MATRIX_KEYS = ("A", "B", "C", "W", "V", "Q", "R", "Qf", "x0_mean", "x0_cov", "Qe", "Re")
REFERENCE = re.compile(r"(.+\.(?:mat|npz|npy|csv|tsv|txt))(?: *: *([^:/\\]+))?", re.I | re.S)
MATLAB_OBJECT = "None"  # what SciPy calls any object, such as an ss model
MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+|logical|sparse")


@dataclass(frozen=True)
class MatrixFile:
    """A file that a scenario names, as "plant.mat" or, with a variable, "plant.mat:Ad"."""

    path: Path
    variable: str | None = None

    @classmethod
    def named_by(cls, value: object, folder: Path = Path()) -> Self | None:
        """The file that a key's value names, if it names one."""
        if isinstance(value, cls):
            return value
        if not isinstance(value, str | os.PathLike):
            return None
        text = os.fsdecode(value).strip()
        if len(text) > 4096 or not (match := REFERENCE.fullmatch(text)):
            return None
        return cls(folder / os.path.expanduser(match[1].replace("\\", "/")), match[2])

    @property
    def label(self) -> str:
        return printable(str(self.path))

    def variables(self) -> list[str]:
        """The names in a .mat or .npz file."""
        if self.path.suffix.lower() == ".mat":
            return list(self._mat_variables)
        import zipfile

        with _reading(".npz"), zipfile.ZipFile(io.BytesIO(self._bytes)) as archive:
            return [name[:-4] for name in archive.namelist() if name.endswith(".npy")]

    def read(self, key: str, shaped: Callable[[Floats], Floats] = np.asarray) -> Floats:
        """The matrix for a key. `shaped` refuses what does not fit, to settle some CSV files."""
        suffix = self.path.suffix.lower()
        if suffix in (".mat", ".npz"):
            name = self._choose(key)
            with located(f"variable {shown(name)}"):
                return self._from_mat(name) if suffix == ".mat" else self._from_npz(name)
        if self.variable:
            raise ScenarioError(f"holds one matrix and no names; remove ':{self.variable}'")
        if suffix == ".npy":
            with _reading(".npy"):
                return _from_npy(io.BytesIO(self._bytes))
        return csv_matrix(read_text(self.path).text, key, shaped)

    def _choose(self, key: str) -> str:
        names, wanted = self.variables(), self.variable or key
        if wanted in names:
            return wanted
        if len(alike := [name for name in names if name.casefold() == wanted.casefold()]) == 1:
            return alike[0]
        if MATLAB_OBJECT in names:
            raise ScenarioError(
                f"has no matrix {wanted!r}, and MATLAB objects cannot be read; "
                "save the result of [A,B,C,D] = ssdata(sys)"
            )
        # A lone variable is the one meant, unless it is plainly meant for another key.
        reserved = {key.casefold() for key in MATRIX_KEYS}
        if not self.variable and len(names) == 1 and names[0].casefold() not in reserved:
            return names[0]
        if not names:
            raise ScenarioError("holds no variables; save the matrices in it")
        raise ScenarioError(
            f'has no variable {wanted!r}; name one as "{self.path.name}:NAME", '
            + suggestion(wanted, names)
        )

    @cached_property
    def _bytes(self) -> bytes:
        return read_bytes(self.path)

    @cached_property
    def _mat_variables(self) -> dict[str, IO[bytes]]:
        """Each variable as a file of its own, as SciPy cannot list a file with an object in it."""
        from scipy.io.matlab import matfile_version, varmats_from_mat, whosmat

        if self._bytes.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
            raise ScenarioError("is in MATLAB's 7.3 or Octave's own format; save it with -v7")
        file = io.BytesIO(self._bytes)
        with _reading(".mat", "save it with -v7"):
            if matfile_version(file)[0] == 0:  # version 4 has no objects
                return {name: file for name, _, _ in whosmat(file)}
            return {name: part for name, part in varmats_from_mat(file) if name}

    def _from_mat(self, name: str) -> Floats:
        from scipy.io import loadmat, whosmat

        file = self._mat_variables[name]
        with _reading(".mat"):
            shape, kind = next(found[1:] for found in whosmat(file) if found[0] == name)
        if not MATLAB_NUMBERS.fullmatch(kind):
            raise ScenarioError(
                f"is a MATLAB {kind}, not a matrix; save each matrix as a variable of its own"
            )
        if name.casefold() == "d" and 0 in shape:
            return np.zeros(())  # D = [] is MATLAB for no feedthrough
        check_size(shape)
        with _reading(".mat"):
            return squeezed(array(loadmat(file, variable_names=[name])[name]))

    def _from_npz(self, name: str) -> Floats:
        import zipfile

        with (
            _reading(".npz"),
            zipfile.ZipFile(io.BytesIO(self._bytes)) as archive,
            archive.open(f"{name}.npy") as member,
        ):
            return _from_npy(member)


def _from_npy(file: IO[bytes]) -> Floats:
    """Read the header first, so that a huge or pickled array is never loaded."""
    npy: Any = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.kind not in "fiuc":
        raise ScenarioError(f"holds values of type {dtype.name}; save an array of floats")
    check_size(shape)
    file.seek(0)
    return array(npy.read_array(file, allow_pickle=False))


@contextmanager
def _reading(suffix: str, remedy: str = "save it again") -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except ScenarioError:
        raise
    except Exception:  # these readers raise a dozen kinds of error on a damaged file
        raise ScenarioError(f"is not a readable {suffix} file; {remedy}") from None
