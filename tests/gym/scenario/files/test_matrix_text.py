import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dvoi_gym.scenario.files.matrices import array
from dvoi_gym.scenario.files.matrix_files import MatrixFile

WIDE = """C =

   1.0e+02 *

  Columns 1 through 2

    0.0100    0.0200
    0.0400         0

  Column 3

   -0.0300
    1.5000
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("diag([10 1])", [[10, 0], [0, 1]]),
        ("Q = 0.5 * diag([10; 1]);  % weights", [[5, 0], [0, 0.5]]),
        ("np.diag([10., 1.])", [[10, 0], [0, 1]]),
        ("1e-3*eye(2)", [[1e-3, 0], [0, 1e-3]]),
        ("-eye(2, 3)", [[-1, 0, 0], [0, -1, 0]]),
        ("eye(2,3)'", [[1, 0], [0, 1], [0, 0]]),
        ("zeros(2,1)", [0, 0]),
        ("ones(2)", [[1, 1], [1, 1]]),
        ("np.ones(2)", [1, 1]),
        ("np.zeros((2, 3))", [[0, 0, 0], [0, 0, 0]]),
        ("A = [1 2; 3 4];", [[1, 2], [3, 4]]),
        ("R = 0.1;", 0.1),
        ("2.*[1 2]", [2, 4]),
        ("np.array([[1, 2], [3, 4]]).T", [[1, 3], [2, 4]]),
        ("array([[1., 2.],\n       [3., 4.]], dtype=float32)", [[1, 2], [3, 4]]),
        ("A =\n\n     1     2\n     3     4\n", [[1, 2], [3, 4]]),
        ("Q =\n\nDiagonal Matrix\n\n   1   0\n   0   4\n", [[1, 0], [0, 4]]),
        (WIDE, [[1, 2, -3], [4, 0, 150]]),
    ],
)
def test_pasted_text_is_the_same_in_a_key_and_in_a_file(tmp_path, text, expected):
    (tmp_path / "m.txt").write_text(text, newline="\r\n")
    for matrix in (array(text), MatrixFile(tmp_path / "m.txt").read("W")):
        assert (matrix.shape, matrix.dtype) == (np.shape(expected), float)
        assert_allclose(matrix, expected, rtol=1e-15)


@given(st.integers(0, 1000), st.integers(1, 4), st.integers(1, 12), st.sampled_from([str, repr]))
def test_numpy_s_printed_arrays_wrap_and_keep_every_digit(seed, rows, columns, printed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, columns)) * 10.0 ** rng.integers(-6, 6)
    with np.printoptions(floatmode="unique"):
        assert_array_equal(array(printed(matrix)), matrix.squeeze())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2*3", "not a number"),
        ("2*3*eye(2)", "not a matrix"),
        ("eye(2)*2", "factor in front"),
        ("eye(2) + eye(2)", "whole numbers"),
        ("eye(n)", "whole numbers"),
        ("eye(100000)", "at most 512"),
        ("np.eye(2, k=1)", "whole numbers"),
        ("diag([1 2], 1)", "does not end"),
        ("diag([1 2; 3 4])", "one row or column"),
        ("diag([1/4 1])", "not a number"),
        ("[[1; 2] [3; 4]]", "blocks"),
        ("[eye(2) [1; 2]]", "blocks"),
        ("1e99*[1e99]", "at most"),
        ("A = 1,5", "ambiguous"),
        (str(np.zeros((400, 3))), "left out"),
        (WIDE.replace("Column 3", "Column 4"), "whole matrix"),
        (WIDE.removesuffix("    1.5000\n"), "whole matrix"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_nothing_is_evaluated_or_guessed(refused, text, words):
    refused(lambda: array(text), words)
