import io
import struct
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

from dvoi_gym.scenario import Loop, load_scenario

A, B, C = np.array([[1, 0.1], [0, 1]]), np.array([0.005, 0.1]), np.array([1, 0])
HEAD = 'horizon = 9\n[[hop]]\nname = "h"\n[[loop]]\nname = "cart"\nW = 0.1\nV = 0.01\nR = 0.1\n'


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data").mkdir()
    savemat(tmp_path / "p.mat", {"A": A, "B": B, "C": C, "D": 0, "Q": 1.0, "note": "text"})
    savemat(tmp_path / "z.mat", {"Ad": sparse.csc_array(A), "b": B, "c": C}, do_compression=True)
    np.savez_compressed(tmp_path / "p.npz", A=A, B=B, C=C)
    savemat(tmp_path / "v4.mat", {"A": A, "B": B, "C": C}, format="4")
    np.savez(tmp_path / "lone.npz", A)
    np.save(tmp_path / "data" / "B.npy", B)
    np.savetxt(tmp_path / "data" / "C.txt", C, header="C")
    return tmp_path


@pytest.mark.parametrize(
    "keys",
    [
        'A = "p.mat"\nB = "p.mat"\nC = "p.mat"\nQ = "p.mat"',
        'A = "z.mat:Ad"\nB = "z.mat"\nC = "p.npz"\nQ = 1',
        "a = 'lone.npz'\nB = 'data\\B.npy'\nC = 'data/C.txt'\nQ = 1",
        'plant = "p.mat"\nQ = 1',
        'plant = "v4.mat"\nQ = 1',
        'plant = "p.npz"\nQ = 1',
    ],
)
def test_files_are_found_beside_the_scenario(folder, cart, keys):
    (folder / "s.toml").write_text(HEAD + keys)
    scenario = load_scenario(folder / "s.toml")
    assert scenario.loop_tables == (cart(),)
    assert scenario.to_dict()["loop"][0]["A"] == A.tolist()


def test_mistakes_in_binary_files(folder, cart, refused, monkeypatch):
    monkeypatch.chdir(folder)
    np.savez("only_A.npz", A=A)
    np.savez("fed.npz", A=A, B=B, C=C, D=[[2]])
    savemat("struct.mat", {"sys": {"A": A}})
    (folder / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600))
    refused(lambda: cart(A="absent.csv"), "loop 'cart': A: absent.csv: no such file")
    refused(lambda: cart(A="z.mat"), "no variable 'A'", "did you mean 'Ad'")
    refused(lambda: cart(Q="only_A.npz"), "no variable 'Q'")
    refused(lambda: cart(A="p.mat:note"), "'note'", "char")
    refused(lambda: cart(B="struct.mat"), "no variable 'sys.B'")
    refused(lambda: cart(A="new.mat"), "-v7")
    refused(lambda: cart(A="data/B.npy:x"), "remove ':x'")
    refused(lambda: cart(A="data/B.npy"), "data/B.npy: must be square")
    fed = {"plant": "fed.npz", "inputs": "estimated"}
    refused(lambda: Loop("x", W=1, V=1, Q=1, R=1, **fed), "D is not zero")
    for name in ("p.mat", "p.npz", "data/B.npy"):
        (folder / name).write_bytes((folder / name).read_bytes()[:135])
        refused(lambda name=name: cart(B=name), name, "not a readable")


def test_a_saved_workspace_may_hold_matlab_objects(tmp_path, cart, refused):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def of_class(number, *parts):
        return element(14, element(6, struct.pack("<II", number, 0)) + b"".join(parts))

    handle = of_class(
        13, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, bytes(4))
    )
    model = of_class(17, *(element(1, text) for text in (b"sys", b"MCOS", b"ss")), handle)
    path = tmp_path / "workspace.mat"
    savemat(path, {"A": A})
    path.write_bytes(path.read_bytes() + model)
    assert cart(A=path) == cart()
    refused(lambda: cart(B=path), "no matrix 'B'", "ssdata")
    for name in ("", ":sys", ":sys.A"):
        refused(lambda name=name: Loop("x", plant=f"{path}{name}", W=1, V=1, Q=1, R=1), "ssdata")
    path.write_bytes(path.read_bytes()[:128] + model)
    refused(lambda: cart(A=path), "ssdata")


def test_pickled_and_huge_arrays_are_refused_from_their_header(tmp_path, cart, refused):
    np.savez(tmp_path / "pickled.npz", A=A.astype(object))
    refused(lambda: cart(A=tmp_path / "pickled.npz"), "type object")
    header = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, description)
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    refused(lambda: cart(A=tmp_path / "huge.npz"), "limit of 512")


@pytest.fixture(scope="module")
def from_csv(tmp_path_factory, cart):
    path = tmp_path_factory.mktemp("csv") / "m.csv"

    def read(key, text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return getattr(cart(**{"A": np.eye(2) / 2, key: path}), key).tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n-2.5,0.25",
        "0;1\r\n-2,5;0,25\r\n;\r\n",
        "sep=;\n0;1\n-2.5;0.25",
        "0\t1\n-2,5\t0,25",
        "  0.0e+00   1.0e+00\n -2.5e+00   2.5e-01\n",
        '"0","1"\n"-2,5","0,25"',
        "Modèle; rev. B\n\nx1,x2\n0,1\n−2.5,0.25",
        ",,,\n,0,1,\n,-2.5,0.25,\n",
        ",0,1\n0,0.0,1.0\n1,-2.5,0.25",
        ",pos,vel\n0,0,1\n1,-2.5,0.25",
        "state,pos,vel\npos,0,1\nvel,-2.5,0.25",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_csv_as_people_save_it(from_csv, text, encoding):
    assert from_csv("A", text, encoding) == [[0, 1], [-2.5, 0.25]]


@given(st.lists(st.floats(-1e9, 1e9), min_size=4, max_size=4), st.sampled_from(",; \t"))
def test_csv_from_numpy_keeps_every_digit(from_csv, numbers, delimiter):
    matrix, text = np.reshape(numbers, (2, 2)), io.StringIO()
    np.savetxt(text, matrix, delimiter=delimiter)
    assert from_csv("C", text.getvalue()) == matrix.tolist()


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("A", "1,2\n3,4", [[1, 2], [3, 4]]),
        ("B", "0,005\n0,1", [[0.005], [0.1]]),
        ("B", "1.0,0\n0,1", [[1, 0], [0, 1]]),
        ("B", ",0,1\n0,0,1\n1,1,0", [[0, 1], [1, 0]]),
        ("B", "pos;0;1\nvel;1;0", [[0, 1], [1, 0]]),
        ("C", ",0,1\n0,0,1\n1,1,0", [[0, 1], [1, 0]]),
        ("C", "pos,vel\n0,1\n1,0", [[0, 1], [1, 0]]),
        ("C", "0.0,1\n1,0", [[0, 1], [1, 0]]),
        ("C", "1,0\n0,1", [[1, 0], [0, 1]]),
        ("B", ",0\n0,0.5\n1,0.1", [[0.5], [0.1]]),
        ("C", "0,1", [[0, 1]]),
        ("Q", "10,0\n0,1", [[10, 0], [0, 1]]),
        ("Q", "3", [[3, 0], [0, 3]]),
        ("x0_mean", "1,0", [1, 0]),
    ],
)
def test_commas_that_can_mean_only_one_thing(from_csv, key, text, expected):
    assert from_csv(key, text) == expected


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("B", "0,5\n0,1", ["line 1", "ambiguous", "0.5"]),
        ("B", "0,0\n0,1", ["ambiguous"]),
        ("B", "2,0\n3,5", ["ambiguous"]),
        ("B", "0,0.5\n1,0.1", ["first column is ambiguous"]),
        ("C", "0,1\n1.0,0.0", ["first row is ambiguous"]),
        ("B", "1,0\n0,1", ["line 1", "1.0 for one number or 1.0,0 for two"]),
        ("B", "0;0\n1;1", ["first column is ambiguous"]),
        ("B", "0;0,5\n1;0,1", ["first column is ambiguous"]),
        ("C", "0,1\n1,0", ["first row is ambiguous"]),
        ("C", "Outputs\n0;1\n1,0;0,0", ["first row is ambiguous"]),
        ("A", "1.000;0\n0;1", ["'1.000' is ambiguous"]),
        ("A", "1,000\t0\n0\t1", ["'1,000' is ambiguous"]),
        ("A", "1.5,\n0,1", ["line 1, column 2", "empty"]),
        ("A", "title\n1.5,0\n0,x", ["line 3, column 2", "'x'"]),
        ("Q", "n/a\n3", ["line 1", "'n/a'"]),
        ("Q", "#REF!\n3", ["line 1", "'#REF!'"]),
        ("Q", "NaN\n3", ["line 1", "NaN"]),
        ("A", "a,b", ["no numbers"]),
        ("A", "1.5\n" * 1000, ["limit"]),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_csv_that_could_be_misread_is_refused(from_csv, refused, key, text, words):
    refused(lambda: from_csv(key, text), f"{key}: ", "m.csv", *words)
