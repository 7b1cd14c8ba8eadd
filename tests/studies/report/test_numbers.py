import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dvoi_studies.report.numbers import Cell, estimates, percent

sizes = st.floats(-12, 30).map(lambda exponent: 10**exponent)
pairs = st.tuples(sizes, st.floats(-5, 1), st.sampled_from([1, -1])).map(
    lambda drawn: (drawn[2] * drawn[0], drawn[0] * 10 ** drawn[1])
)


@settings(max_examples=300)
@given(st.lists(pairs, min_size=1, max_size=5))
def test_rounding_stays_well_inside_the_interval_at_any_size(column):
    for (value, interval), cell in zip(column, estimates(*zip(*column, strict=True)), strict=True):
        assert abs(float(cell.text) - value) <= interval / 4 * (1 + 1e-9)
        assert float(cell.interval) == pytest.approx(interval, rel=0.26)
        assert len(cell.text) + len(cell.interval) <= 27


@pytest.mark.parametrize(
    ("value", "interval", "expected"),
    [
        (3324.43, 26.2, Cell("3324", "26")),
        (765.26, 1.54, Cell("765.3", "1.5")),
        (1.234e-6, 2.5e-8, Cell("1.23e-06", "2.5e-08")),
        (8.884e26, 3.7e24, Cell("8.88e+26", "3.7e+24")),
        (3324.43, math.nan, Cell("3324")),
        (0.0, 0.0, Cell("0")),
        (45.0, 0.0, Cell("45.00", "0.00")),
        (45.0, 1e-7, Cell("45.00000", "1e-07")),
        (45.0, 1e-14, Cell("45.00", "0.00")),
        (0.3, 1.3e-17, Cell("0.3000", "0.0000")),
    ],
)
def test_known_cells(value, interval, expected):
    assert estimates([value], [interval]) == [expected]


def test_a_rare_or_near_certain_event_is_not_rounded_away():
    shares = [0, 1e-4, 0.5, 0.9995, 1, 1.002]
    assert list(map(percent, shares)) == ["0%", "0.01%", "50%", "99.95%", "100%", "100.2%"]
