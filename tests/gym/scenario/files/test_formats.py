"""Structs, version 7.3, Octave's text, assignments and workbooks."""

import datetime
import re
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from dvoi_gym.scenario.files.matrix_files import MatrixFile
from dvoi_gym.support.errors import ScenarioWarning
from tests.running import output_of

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
    ("kind", "header", "body", "expected"),
    [
        ("double_range", {}, "# base, limit, increment\n1 2 1", [1, 2]),
        ("global double_range", {}, "# base, limit, increment\n5 0 -2", [5, 3, 1]),
        ("range", {}, "# base, limit, increment\n0 0.3 0.1", [0, 0.1, 0.2, 0.3]),
        ("range", {}, "# base, length, increment\n7 3 0", [7, 7, 7]),
        ("permutation matrix", {"size": 3, "orient": "c"}, "2\n3\n1", np.eye(3)[:, [1, 2, 0]]),
        ("permutation matrix", {"size": 3, "orient": "r"}, "2\n3\n1", np.eye(3)[[1, 2, 0]]),
        ("lazy_index", {}, octave("index_value", "matrix", " 1 3", rows=1, columns=2), [1, 3]),
        ("float complex matrix", {"rows": 1, "columns": 2}, " (1,0) (2,-0)", [1, 2]),
        ("sparse complex matrix", {"nnz": 1, "rows": 1, "columns": 2}, "1 2 (3,0)", [0, 3]),
        ("sparse bool matrix", {"nnz": 0, "rows": 1, "columns": 2}, "", [0, 0]),
    ],
)
def test_octave_s_other_matrix_types(kind, header, body, expected):
    Path("p.mat").write_text("".join(octave(name, kind, body, **header) for name in "AB"))
    assert read("p.mat") == read("p.mat", "B") == np.asarray(expected).tolist()


@given(st.integers(-999, 999), st.integers(-30, 30).filter(bool), st.integers(1, 40), st.booleans())
def test_a_range_has_the_entries_that_exact_arithmetic_gives(base, step, steps, ends_between):
    limit = base + step * (steps + ends_between / 2)
    Path("p.txt").write_text(octave("A", "range", f"{base / 100} {limit / 100} {step / 100}"))
    assert read("p.txt") == pytest.approx((base + step * np.arange(steps + 1)) / 100)


@pytest.mark.parametrize(
    ("kind", "body", "words"),
    [
        ("double_range", "0 1e12 1", "limit of 512"),
        ("range", "1 0 1", "empty"),
        ("complex scalar", "(1,2)", "complex entries"),
    ],
)
def test_what_octave_s_types_cannot_give(refused, kind, body, words):
    Path("p.txt").write_text(octave("A", kind, body))
    refused(lambda: read("p.txt"), words)


@pytest.mark.parametrize("delimiter", [" ", "\t"])
def test_a_mat_file_saved_as_ascii(delimiter):
    np.savetxt("p.mat", PLANT["A"], "%15.8e", delimiter)
    assert read("p.mat") == PLANT["A"]


@pytest.mark.parametrize("matrix", [[[1, 0], [1, 1]], [[1, 1], [1, 1]], [[0, 0], [0, 1]]])
@pytest.mark.parametrize("writer", ["MATLAB", "Octave -v6", "Octave -v7"])
@pytest.mark.parametrize("name", ["A", "a_longer_name", "sys.A"])
@pytest.mark.parametrize("form", [sparse.csc_array, np.array])
def test_logicals(matrix, writer, name, form):
    value = form(np.array(matrix, bool))
    scipy.io.savemat("p.mat", {"sys": {"A": value}} if name == "sys.A" else {name: value})
    data = Path("p.mat").read_bytes()
    header, body = data[:128], data[128:]
    if writer != "MATLAB":  # the class uint8 in place of sparse
        body = body.replace(b"\x08\0\0\0\x05\x02", b"\x08\0\0\0\x09\x02")
        assert b"\x08\0\0\0\x09\x02" in body
    if writer == "Octave -v7":
        body = struct.pack("<II", 15, len(packed := zlib.compress(body))) + packed
    Path("p.mat").write_bytes(header + body)
    assert read(f"p.mat:{name}") == matrix


@pytest.mark.parametrize("kind", ["Diagonal", "Permutation"])
@pytest.mark.parametrize("name", ["", "A =\n\n"])
@pytest.mark.parametrize(
    "rows",
    [
        " Columns 1 and 2:\n\n 1 0\n 0 1\n 0 0\n\n Column 3:\n\n 0\n 0\n 1\n",
        "1.0e+01 *\n\n.1 0 0\n0 .1 0\n0 0 .1",
    ],
)
def test_octave_s_console_names_the_type_above_the_rows(kind, name, rows):
    Path("p.txt").write_text(f"{name}{kind} Matrix\n\n{rows}")
    assert read("p.txt") == np.eye(3).tolist()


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


def edit_workbook(pattern, replacement):
    with zipfile.ZipFile("p.xlsx") as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    assert any(re.search(pattern, text) for text in parts.values())
    with zipfile.ZipFile("p.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, re.sub(pattern, replacement, text))


def save_formula(formula, *result, mode="auto"):
    with xlsxwriter.Workbook("p.xlsx") as book:
        book.set_calc_mode(mode)
        book.add_worksheet("A").write_row("A1", [0.9, 0])
        book.get_worksheet_by_name("A").write_formula("C1", formula, None, *result)
        book.add_worksheet("B").write_row("A1", [0.5, 0])
        book.get_worksheet_by_name("B").write_row("A2", ["# Saved:", "=NOW()"])


@pytest.mark.parametrize("mode", ["auto", "manual"])
@pytest.mark.parametrize("formula", ["=EXP(-0.1)", "{=EXP(-0.1)}"])
def test_a_formula_that_was_never_calculated_is_not_zero(refused, formula, mode):
    save_formula(formula, mode=mode)
    refused(lambda: read("p.xlsx"), "line 1", "formula with no stored result", "recalculate")
    assert read("p.xlsx", "B") == [0.5, 0]
    save_formula(formula, 0.905, mode=mode)
    with pytest.warns(ScenarioWarning, match="'A'.*out of date"):
        assert read("p.xlsx") == [0.9, 0, 0.905]


@pytest.mark.parametrize("result", [0, 2])
def test_a_calculated_formula_counts_as_its_result(result):
    save_formula(f"=1*{result}", result)
    edit_workbook(' fullCalcOnLoad="1"', "")
    assert read("p.xlsx") == [0.9, 0, result]


def test_empty_text_is_a_result_but_no_text_is_none(refused):
    save_formula('=IF(A1>1,"unstable","")', "unstable")
    edit_workbook("<v>unstable</v>", "<v></v>")
    assert read("p.xlsx") == [0.9, 0]
    edit_workbook("<v></v>", "")
    refused(lambda: read("p.xlsx"), "formula with no stored result")


CAPPED = """
import math, resource, sys, time
import h5py, openpyxl, scipy.io
from dvoi_gym.scenario import Loop

with open("/proc/self/statm") as file:
    mapped = int(file.read().split()[0]) * resource.getpagesize()
# The libraries take about 100 MB of the 300 that a file may cost.
resource.setrlimit(resource.RLIMIT_AS, (mapped + 200 * 10**6,) * 2)
for name in sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(time.process_time()) + 2, 60))
    try:
        print(Loop("l", A=name, W=1).A.tolist())
    except ValueError as error:
        print(error)
"""


def save_struct_with_zeros(path, size):
    """A = 0.5 and a large square field, which is compressed row by row and never built."""
    scipy.io.savemat(path, {"sys": {"A": 0.5, "log": np.zeros((3, 3))}})
    data, whole = Path(path).read_bytes(), 8 * size**2
    body = data[128:-72].replace(struct.pack("<ii", 3, 3), struct.pack("<ii", size, size))
    for tag in (body[:8], body[-56:-48], body[-8:]):  # of the struct, the field and its numbers
        kind, length = struct.unpack("<II", tag)
        body = body.replace(tag, struct.pack("<II", kind, length - 72 + whole))
    stream = zlib.compressobj(strategy=zlib.Z_RLE)  # as tight as the default, and quicker
    packed = b"".join([*map(stream.compress, [body, *[bytes(8 * size)] * size]), stream.flush()])
    Path(path).write_bytes(data[:128] + struct.pack("<II", 15, len(packed)) + packed)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces both limits")
def test_small_files_that_declare_much_stay_within_a_cap_on_memory_and_time():
    for name, rows in {
        "far.xlsx": "".join(f'<row r="{n}"><c r="XFD{n}" s="0"/></row>' for n in range(2, 20_000)),
        "huge.xlsx": '<row r="2000000000"><c r="A2000000000"><v>1</v></c></row>',
        "formatted.xlsx": '<row r="2"><c r="XFD2" s="0"/></row><row r="1048576"/>',
    }.items():
        save_workbook({"A": [[0.5]]})
        edit_workbook("</row>", f"</row>{rows}")
        Path("p.xlsx").rename(name)
    save_v73("sparse.mat", {"A": sparse.csc_array(np.eye(2))})
    with h5py.File("sparse.mat", "r+") as file:
        del file["A/data"]
        file["A"].create_dataset("data", (300_000_000,), float, chunks=(100_000,))
    save_struct_with_zeros("6000.mat", 6000)
    save_struct_with_zeros("2800.mat", 2800)
    expected = {
        "far.xlsx": "reach too far",
        "huge.xlsx": "reach too far",
        "formatted.xlsx": "[[0.5]]",
        "sparse.mat": "over the limit",
        "6000.mat": "over the limit",
        "2800.mat": "[[0.5]]",
    }
    done = subprocess.run([sys.executable, "-c", CAPPED, *expected], capture_output=True, text=True)
    for words, line in zip(expected.values(), output_of(done).splitlines(), strict=True):
        assert words in line


def test_only_the_large_field_of_a_struct_is_refused(refused):
    save_struct_with_zeros("p.mat", 600)
    assert read("p.mat") == 0.5
    refused(lambda: read("p.mat:sys.log"), "600 rows or columns")


def test_a_struct_s_cells_count_towards_its_size(refused, monkeypatch):
    monkeypatch.setattr("dvoi_gym.scenario.limits.VARIABLE_BYTES", 2**17)
    scipy.io.savemat("p.mat", {"sys": {"A": 0.5, "runs": np.zeros(1000, object)}})
    assert Path("p.mat").stat().st_size < 2**17
    refused(lambda: read("p.mat"), "over the limit")


def test_without_the_extra_the_message_names_it(refused, monkeypatch):
    save_workbook(PLANT)
    save_v73("p.mat", PLANT)
    monkeypatch.setitem(sys.modules, "h5py", None)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    for name in ("p.xlsx", "p.mat"):
        refused(lambda name=name: read(name), "dvoi-gym[files]")
