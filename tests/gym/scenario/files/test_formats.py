"""Structs, version 7.3, Octave's text, assignments and workbooks."""

import datetime
import sys
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from scipy import sparse

from dvoi_gym.scenario.files.matrix_files import MatrixFile
from dvoi_gym.support.errors import ScenarioWarning

pytestmark = pytest.mark.filterwarnings("error::dvoi_gym.support.errors.ScenarioWarning")

PLANT = {"A": [[1, 0.1], [0, 1]], "B": [[0.005], [0.1]], "C": [[1.0, 0]]}
FROM_MATLAB = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def whole(cart):
    return lambda plant: cart(A=None, B=None, C=None, plant=plant)


def read(reference, key="A"):
    return MatrixFile.named_by(reference).read(key).tolist()


def save_v73(path, variables):
    def fill(group, members):
        for name, value in members.items():
            kind = "struct" if isinstance(value, dict) else "double"
            if isinstance(value, dict):
                fill(group.create_group(name), value)
            elif sparse.issparse(value):
                parts = {"data": value.data, "ir": value.indices, "jc": value.indptr}
                group.create_group(name).update(parts)
                group[name].attrs["MATLAB_sparse"] = value.shape[0]
            elif np.size(value) == 0:
                group[name] = np.zeros(2, np.uint64)
                group[name].attrs["MATLAB_empty"] = 1
            else:
                group[name] = np.atleast_2d(value).T
            group[name].attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file, variables)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_structs(cart, whole, refused, save):
    save("one.mat", {"sys": PLANT | {"E": [], "A": sparse.csc_array(PLANT["A"])}, "k": 3})
    save("two.mat", {"old": PLANT | {"A": np.eye(2)}, "new": PLANT, "all": {"cart": PLANT}})
    assert whole("one.mat") == whole("two.mat:new") == whole("two.mat:all.cart") == cart()
    assert cart(A="two.mat:all.cart.A", B="one.mat", C="two.mat:new") == cart()
    refused(lambda: whole("two.mat"), "'old'", "'new'", "name one")
    refused(lambda: whole("one.mat:sys.A"), "holds A, B and C")
    refused(lambda: cart(A="one.mat:sys.Ad"), "'sys.Ad'", "did you mean 'A'")
    refused(lambda: cart(A="one.mat:k.A"), "'k'", "not a struct")
    refused(lambda: cart(A="one.mat:sys.E"), "empty")


@pytest.mark.skipif(not FROM_MATLAB.is_dir(), reason="this SciPy comes without its samples")
def test_files_that_matlab_itself_wrote(refused):
    assert read(FROM_MATLAB / "testhdf5_7.4_GLNX86.mat") == pytest.approx(np.arange(9) * np.pi / 4)
    nested = f"{FROM_MATLAB / 'teststruct_7.4_GLNX86.mat'}:teststruct.doublefield"
    assert read(nested) == pytest.approx([2**0.5, np.e, np.pi])
    refused(lambda: read(FROM_MATLAB / "teststructarr_7.4_GLNX86.mat"), "struct array")
    refused(lambda: read(FROM_MATLAB / "testobject_7.4_GLNX86.mat"), "ssdata")


def test_a_v73_object_is_not_read_as_its_handle(refused):
    save_v73("p.mat", {"sys": [1, 2, 3]})
    with h5py.File("p.mat", "r+") as file:
        file["sys"].attrs["MATLAB_class"] = np.bytes_("ss")
    refused(lambda: read("p.mat:sys"), "ssdata")


def octave(name, kind, body="", **header):
    lines = "".join(f"# {key}: {value}\n" for key, value in header.items())
    return f"# name: {name}\n# type: {kind}\n{lines}{body}\n\n\n"


@pytest.mark.parametrize("name", ["p.txt", "p.mat"])
def test_octave_s_text_format(cart, whole, refused, name):
    blocks = [
        "# Created by Octave 8.4.0\n",
        octave("notes", "cell", rows=1, columns=1),
        octave("<cell-element>", "sq_string", "a = 1", elements=1, length=5),
        octave("old", "scalar struct", " 1 1\n# length: 1", ndims=2),
        octave("A", "matrix", " 2 2\n 1\n 2\n 3\n 4", ndims=2),
        octave("A", "matrix", " 1 0.1\n 0 1", rows=2, columns=2),
        octave("B", "sparse matrix", "1 1 0.005\n2 1 0.1", nnz=2, rows=2, columns=1),
        octave("C", "matrix", " 1 0", rows=1, columns=2),
        octave("K", "matrix", " 3 4", rows=1, columns=2),
        octave("Q", "diagonal matrix", "1\n1", rows=2, columns=2),
        octave("R", "scalar", "0.1"),
        octave("D", "null_matrix", rows=0, columns=0),
    ]
    Path(name).write_text("".join(blocks))
    assert whole(name) == cart(C=name, Q=name, R=name) == cart()
    assert read(f"{name}:old.A") == [[1, 3], [2, 4]]
    refused(lambda: read(f"{name}:notes"), "cell")
    Path(name).write_text(octave("C", "matrix", " 1 0", rows=2, columns=2))
    refused(lambda: read(name, "C"), "Octave")


@pytest.mark.parametrize(
    "text",
    [
        "% cart\nA = [1 0.1\n     0 1];\nB = [0.005; 0.1]; C = [1 0];\nD = [];\nTs = 0.1;",
        ">> A\n\nA =\n\n  1  0.1\n  0  1\n\n>> B\nB =\n\n  1.0e-03 *\n\n  5\n  100\nC =\n  1  0\n",
    ],
)
def test_several_assignments_in_one_text(cart, whole, text):
    Path("p.txt").write_text(text)
    assert whole("p.txt") == cart()


@pytest.mark.parametrize("title", ["A =", "Ts = 0.1", "A = state matrix", "A =\nx (m);v (m/s)"])
def test_a_table_s_title_is_no_assignment(title):
    Path("A.csv").write_text(f"{title}\n1;0,1\n0;1")
    assert read("A.csv") == PLANT["A"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A = [1 2];\nA = [3 4];", "twice"),
        ("A = [1 2];\nB = 1;\nA(1) = 3;", "part of a matrix"),
        ("1 0\nK = [3 4]", "numbers above 'K'"),
    ],
)
def test_text_that_could_be_misread(refused, text, words):
    Path("p.txt").write_text(text)
    refused(lambda: read("p.txt"), words)


def test_two_tables_in_one_file_are_not_stacked_in_silence():
    with open("C.txt", "w") as file:
        np.savetxt(file, [[1, 0]], header="C")
        np.savetxt(file, [[3, 4]], header="K")
    with pytest.warns(ScenarioWarning, match="from line 4 stand apart"):
        read("C.txt", "C")


def save_workbook(sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("p.xlsx")


def test_workbooks(cart, whole, refused):
    save_workbook(PLANT)
    assert whole("p.xlsx") == cart()
    labelled = [["The cart"], [], [None, None, "x", "v"], [None, "x", 1, 0.1], [None, "v", 0, "1"]]
    save_workbook({"Read me": [["From 2024"]], "rev. 2": [["# Saved:", 2024], *labelled]})
    assert read("p.xlsx") == read("p.xlsx:rev. 2") == PLANT["A"]
    save_workbook({"first": [[1]], "second": [[2]]})
    refused(lambda: read("p.xlsx"), "'first', 'second'")
    refused(lambda: read("p.xls"), "save it as .xlsx")


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("=1/2", "formula with no stored result"),
        ("1,500", "ambiguous"),
        (datetime.date(2024, 5, 1), "line 2, column 1"),
        ("#DIV/0!", "not a number"),
        (True, "not a number"),
    ],
)
def test_cells_that_are_no_numbers(refused, cell, words):
    save_workbook({"A": [[1.5], [cell]]})
    refused(lambda: read("p.xlsx"), words)


def test_without_the_extra_the_message_names_it(refused, monkeypatch):
    save_workbook(PLANT)
    save_v73("p.mat", PLANT)
    monkeypatch.setitem(sys.modules, "h5py", None)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    for name in ("p.xlsx", "p.mat"):
        refused(lambda name=name: read(name), "dvoi-gym[files]")
