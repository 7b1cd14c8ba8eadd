"""Where dVoI jams, differences from it say nothing."""

import csv
import io
import json
from dataclasses import replace
from unittest.mock import patch

import pytest
from scipy import stats

from dvoi_baselines.registry import BASELINES
from dvoi_studies import compare
from dvoi_studies.report.text import as_text
from dvoi_studies.sweep.files import summary_document
from tests.baselines.cases import network, plant
from tests.studies.report.samples import comparison_csv, comparison_json
from tests.studies.sweep.support import made_up_summary

pytestmark = pytest.mark.usefixtures("quick_tuning")

CROWDED = network(20, [{"backoff": 1}], plant(1.1, count=4))


@pytest.fixture(autouse=True)
def few_rivals():
    kept = {name: each for name, each in BASELINES.items() if name == "periodic" or not each.tuned}
    with patch.dict(BASELINES, kept, clear=True):  # unlike monkeypatch, it restores their order
        yield


@pytest.fixture(scope="module")
def table():
    return compare(CROWDED, ["never", "periodic"], 50)


def test_rows_are_set_against_the_best_baseline_and_the_old_keys_stay(table):
    never, periodic = (table[name].episode_excess_costs for name in ("never", "periodic"))
    low, high = stats.ttest_rel(never, periodic).confidence_interval()
    stored = json.loads(comparison_json(table))
    row = stored["rows"][0]
    assert (stored["best_baseline"]["policy"], row["best_baseline"]) == ("periodic", "periodic")
    assert row["best_difference"] == pytest.approx((low + high) / 2)
    assert row["best_difference_ci95"] == pytest.approx((high - low) / 2)
    assert row["difference"] == pytest.approx(never.mean() - table.reference.excess_cost, abs=1e-6)
    assert "vs periodic" in str(table)
    assert "vs dVoI" not in str(table)
    new, old = (
        next(csv.reader(io.StringIO(comparison_csv(each))))
        for each in (table, replace(table, best_baseline=None))
    )
    assert new == [*old, "best_baseline", "best_difference", "best_difference_ci95"]


def test_without_a_rival_among_the_rows_the_best_is_found_but_not_listed(table):
    alone = compare(CROWDED, ["never"], 50)
    assert [row.policy for row in alone.rows] == ["never"]
    assert alone.best_baseline == table.best_baseline


def test_dvoi_stays_the_yardstick_on_a_medium_that_it_does_not_jam():
    quiet = network(20, [{"backoff": 8, "price": 20}], plant(0.9, count=2))
    assert "vs dVoI" in str(compare(quiet, ["never", "periodic"], 50))


def test_a_sweep_prints_no_difference_from_a_jam(table):
    summary = made_up_summary({"distributed": [[3, 4]]}, {"dvoi": [5, 5]})
    (group,) = summary.groups
    jammed = replace(group.baselines, best_baseline=table.best_baseline)
    after = replace(summary, groups=(replace(group, baselines=jammed),))
    assert ["vs dVoI" in as_text(summary_document(s)) for s in (summary, after)] == [True, False]
