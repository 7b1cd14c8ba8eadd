"""MATLAB's .mat files: up to version 7 through SciPy, and version 7.3 through h5py."""

import io
import re
from functools import partial
from typing import IO, Any

import numpy as np

from dvoi_gym.scenario.files.matrices import array, check_size, squeezed
from dvoi_gym.scenario.files.variables import (
    EMPTY,
    MATRIX,
    OBJECT,
    STRUCT,
    Variable,
    Variables,
    optional_library,
    reading,
)
from dvoi_gym.support.arrays import Floats
from dvoi_gym.support.errors import ScenarioError

NUMBERS = re.compile(r"double|single|u?int\d+|logical|sparse")


def mat_variables(data: bytes) -> Variables:
    from scipy.io.matlab import matfile_version, varmats_from_mat, whosmat

    if data.startswith((b"\x89HDF", b"Octave-1-")):
        raise ScenarioError("is in a binary format of Octave's own; save it with -v7")
    file = io.BytesIO(data)
    with reading(".mat", "save it with -v7"):
        version = matfile_version(file)[0]
        if version == 2:
            return _hdf5_members(optional_library("h5py", "a v7.3 .mat file").File(file))
        if version == 0:  # version 4 has no objects
            return {name: _listed(file, name, shape, kind) for name, shape, kind in whosmat(file)}
        # Each variable as a file of its own, as SciPy cannot list a file with an object in it.
        return {name: _alone(part, name) for name, part in varmats_from_mat(file) if name}


def _alone(file: IO[bytes], name: str) -> Variable:
    from scipy.io import whosmat

    try:
        return _listed(file, name, *whosmat(file)[0][1:])
    except TypeError:  # only an object has no shape
        return Variable(OBJECT)


def _listed(file: IO[bytes], name: str, shape: tuple[int, ...], kind: str) -> Variable:
    from scipy.io import loadmat

    def load() -> Any:
        check_size(shape)
        with reading(".mat"):
            return _loaded(loadmat(file, variable_names=[name])[name]).load()

    if NUMBERS.fullmatch(kind):
        return Variable(EMPTY) if 0 in shape else Variable(MATRIX, load)
    if kind == "struct":
        return Variable(STRUCT, load) if shape == (1, 1) else Variable("struct array")
    return Variable(kind if kind in ("cell", "char", "function") else OBJECT)


def _loaded(value: Any) -> Variable:
    """A variable or a struct's field, as `loadmat` gives it."""
    if hasattr(value, "toarray") or value.dtype.kind in "fiuc":
        return Variable(EMPTY) if 0 in value.shape else Variable(MATRIX, partial(_matrix, value))
    if type(value) is not np.ndarray:
        return Variable(OBJECT)
    if not (fields := value.dtype.names):
        return Variable("char" if value.dtype.kind == "U" else "cell")
    if value.size != 1:
        return Variable("struct array")
    return Variable(STRUCT, lambda: {name: _loaded(value[name].item()) for name in fields})


def _matrix(value: Any) -> Floats:
    if hasattr(value, "check_format"):
        with reading(".mat"):
            value.check_format()  # damaged indices would write outside the dense array
    return squeezed(array(value))


def _hdf5_members(group: Any) -> Variables:
    """Links to other files are left alone, and so are MATLAB's own groups, such as #refs#."""
    from h5py import HardLink

    with reading(".mat"):
        names = (name for name in group if isinstance(group.get(name, getlink=True), HardLink))
        return {name: _hdf5_variable(group[name]) for name in names if not name.startswith("#")}


def _hdf5_variable(node: Any) -> Variable:
    kind = np.asarray(node.attrs.get("MATLAB_class", "struct array"), dtype=str).item()
    if NUMBERS.fullmatch(kind):
        if node.attrs.get("MATLAB_empty"):
            return Variable(EMPTY)
        return Variable(MATRIX, partial(_hdf5_matrix, node))
    if kind == "struct" and hasattr(node, "keys"):
        return Variable(STRUCT, partial(_hdf5_members, node))
    return Variable(kind if kind in ("cell", "char", "struct array") else OBJECT)


def _hdf5_matrix(node: Any) -> Floats:
    from scipy.sparse import csc_array

    with reading(".mat"):
        if "MATLAB_sparse" not in node.attrs:
            check_size(node.shape)
            return _matrix(_hdf5_numbers(node).T)  # MATLAB stores column by column
        shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
        check_size(shape)
        if "data" not in node:
            return _matrix(np.zeros(shape))
        parts = tuple(_hdf5_numbers(node[name]) for name in ("data", "ir", "jc"))
        return _matrix(csc_array(parts, shape))


def _hdf5_numbers(dataset: Any) -> Any:
    if dataset.external or dataset.is_virtual:
        raise ScenarioError("keeps its numbers in another file; save it again from MATLAB")
    numbers = dataset[()]
    return numbers["real"] + 1j * numbers["imag"] if numbers.dtype.names else numbers
