import csv
import io
import json
from dataclasses import replace

import pytest

from dvoi_baselines import LowerBound
from dvoi_studies.report import drawing
from tests.studies.report.samples import (
    comparison,
    comparison_csv,
    comparison_fragment,
    comparison_json,
    comparison_latex,
    comparison_text,
    result,
)

pytestmark = pytest.mark.usefixtures("quick_tuning")

RESULTS = {
    "mine": result(300, 8),
    "seer": result(150, information="centralised"),
    "wild": result(250, heavy_tailed=True),
}


def bounded(*bound):
    return replace(comparison(RESULTS), bound=LowerBound(*bound))


def test_only_a_sound_distributed_row_has_a_max_gap():
    table = bounded(200, 4)
    stored = json.loads(comparison_json(table))
    released = [("value", 200), ("ci95", 4), ("relaxed", []), ("shortcut", None)]
    assert list(stored["bound"].items()) == [*released, ("rents", []), ("losses_kept", [])]
    gaps = [(row["max_gap"], row["max_gap_ci95"]) for row in stored["rows"]]
    assert gaps == [pytest.approx((0.5, 0.05)), (None, None), (None, None)]
    rows = csv.DictReader(io.StringIO(comparison_csv(table)))
    assert [(row["max_gap"], row["bound"]) for row in rows] == [("0.5", "200"), *[("", "200")] * 2]


@pytest.mark.parametrize("write", [comparison_text, comparison_latex, comparison_fragment])
def test_every_table_shows_the_bound_and_its_caveats(write):
    tight, loose = (
        " ".join(write(bounded(200, 4, *caveats)).split())
        for caveats in ((), (("loss", "contention"), "far", (("air", 60.4),), ("up",)))
    )
    assert all(part in tight for part in ("max gap", "+50", "below 200", "centralised scheduler"))
    assert tight.count("n/a") == 2
    for caveat in ("relaxes loss and contention", "signal ahead", "rent: 60.4 on", "the losses of"):
        assert caveat in loose
        assert caveat not in tight
    assert "bound" not in write(comparison(RESULTS))


def test_a_bound_of_zero_limits_nothing():
    assert comparison_text(bounded(0, 0)).count("n/a") == 3


def test_the_figure_draws_the_bound_and_the_gaps():
    figure = drawing.comparison_figures(bounded(200, 4, ("loss",)))["costs"]
    (axes,) = figure.axes
    assert [text.get_text() for text in axes.texts][:2] == ["300, max gap 50 ± 5 %", "150"]
    assert list(axes.lines[-1].get_xdata()) == [200, 200]
    assert figure.legends[0].texts[-1].get_text() == "distributed lower bound (loose)"
