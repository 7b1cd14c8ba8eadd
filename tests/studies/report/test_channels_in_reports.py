import csv
import io
import json
import re
from dataclasses import replace

import pytest

import dvoi_baselines
import dvoi_studies
from dvoi_gym import record_trace
from dvoi_studies.report import tables
from dvoi_studies.report.text import table_text
from dvoi_studies.report.trace_files import trace_table, traces_record
from tests.baselines.cases import network, plant
from tests.studies.report.samples import comparison, comparison_csv, comparison_json, result


@pytest.mark.parametrize(("hop", "collisions"), [({"backoff": 1}, 7), ({"capacity": 1}, None)])
@pytest.mark.usefixtures("quick_tuning")
def test_collisions_show_where_there_is_a_medium(hop, collisions):
    """Two radios that always send on slotted ALOHA collide at every step."""
    scenario = network(7, [hop | {"budget": 5}], plant(1, count=2))
    table = dvoi_studies.compare(scenario, ["always"], 5)
    runs = {"always": record_trace(scenario, dvoi_baselines.make("always", scenario), 0)}
    assert json.loads(comparison_json(table))["rows"][0].get("collisions") == collisions
    assert traces_record(scenario, runs, {})["runs"][0].get("collisions") == collisions
    (row,) = csv.DictReader(io.StringIO(comparison_csv(table)))
    assert row.get("collisions") == (collisions and "7.0")
    for text in (str(table), table_text(trace_table(runs))):
        assert bool(re.search(r"collisions\nalways .* 7(\.0)?$", text, re.M)) == bool(collisions)


def test_the_heavy_tail_note_counts_bursts_and_not_the_mean_loss():
    scenario = network(200, [{"loss": 0.1, "burst": 5}], plant(1.2))
    (note,) = tables.warnings(replace(comparison({"a": result(9)}), scenario=scenario))
    assert "run of losses goes on, times the squared spectral radius, is 1.15" in note  # 0.8 × 1.44
