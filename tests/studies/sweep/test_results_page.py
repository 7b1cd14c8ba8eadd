import json
import math
import re

import numpy as np
import pytest
from scipy import stats

from benchmarks.results import __main__ as command
from benchmarks.results import measure
from benchmarks.results.findings import PPO, Findings, Row, Scores
from benchmarks.results.page import results_page
from benchmarks.results.verdicts import verdicts
from benchmarks.results.wording import column
from dvoi_baselines import NAMES, make
from dvoi_baselines.registry import applicable
from dvoi_gym import evaluate
from dvoi_studies.sweep import job
from tests.running import ROOT
from tests.studies.sweep.support import made_up_summary, run_in_process

BASELINES = {"dvoi": np.full(4, 200.0), "threshold": np.full(4, 100.0)}


def scores_of(summary):
    scores = Scores()
    rows = {row.policy: Row.of([row.result]) for row in summary.comparison.rows}
    for group in summary.groups:
        results = [trial.result for trial in group.trials]
        rows[PPO[group.information]] = Row.of(results, seeds=[r.excess_cost for r in results])
    scores.update(rows)
    return {"scalar": scores}


def with_seed_means(*means):
    return np.repeat(means, 4).reshape(-1, 4)


@pytest.mark.parametrize(
    ("means", "cells", "won"),
    [
        # Student's t for two degrees of freedom is 4.303, so these intervals are 2.48.
        ((89, 90, 91), "wins | -10.00 ± 2.48 %", True),
        ((97, 98, 99), "no clear difference | -2.00 ± 2.48 %", False),
        ((101, 102, 103), "no clear difference | +2.00 ± 2.48 %", False),
        ((109, 110, 111), "loses | +10.00 ± 2.48 %", False),
        ((50,), "no clear difference | -50.00 %", False),
    ],
)
def test_a_win_needs_the_whole_interval_below_the_best_baseline(means, cells, won):
    summary = made_up_summary({"distributed": with_seed_means(*means)}, BASELINES)
    lead, table = verdicts(scores_of(summary), "distributed")
    assert f"| scalar | `threshold` | {cells} | 0 of {len(means)} |" in table
    assert lead == f"Distributed PPO beats its rival on {'scalar' if won else 'no scenario'}."


def test_a_run_that_kept_its_start_wins_nothing_and_every_scenario_is_named():
    summary = made_up_summary({"distributed": with_seed_means(89, 90, 91)}, BASELINES)
    scenarios = {name: scores_of(summary)["scalar"] for name in ("won", "kept", "untried")}
    scenarios["kept"].rows["ppo"].unlearned = 3
    del scenarios["untried"].rows["ppo"]
    lead, table = verdicts(scenarios, "distributed")
    assert lead.endswith("on won, **but not on kept**. It has no runs on untried.")
    assert "| kept | `threshold` | nothing learned | -10.00 ± 2.48 % | 3 of 3 |" in table


def test_a_column_shares_its_decimals_but_hides_no_interval():
    pairs = [(-12.34, 6), (9769.04, 1.9), (-0.3, 2.4), (-0.12, 0.33), (4222763, 81718), (0, 0)]
    expected = ["-12 ± 6", "+9769 ± 2", "0 ± 2", "-0.1 ± 0.3", "+4.22e+06 ± 8.2e+04", "0"]
    assert column(pairs, signed=True) == expected


def test_a_centralised_scheduler_is_also_set_against_the_distributed_one():
    learned = {"distributed": (79, 80, 81), "centralised": (89, 90, 91)}
    costs = {kind: with_seed_means(*means) for kind, means in learned.items()}
    _, table = verdicts(scores_of(made_up_summary(costs, BASELINES)), "centralised")
    assert "| `threshold` | wins | -10.00 ± 2.48 % | +12.50 ± 4.39 % |" in table


@pytest.fixture
def arguments(tmp_path, monkeypatch):
    run_in_process(monkeypatch)
    monkeypatch.setattr(command, "BUILTIN_NAMES", ["scalar"])
    monkeypatch.setattr(measure, "SEEDS", range(2))
    return [f"--work={tmp_path}", f"--docs={tmp_path}", "--steps=1", "--episodes=50"]


@pytest.mark.slow
def test_the_page_shows_every_scheduler_and_every_seed(arguments, tmp_path):
    assert command.main(arguments) == 0
    page = (tmp_path / "results.md").read_text()
    assert all(f"| `{name}`" in page for name in applicable(NAMES, lambda n: make(n, "scalar")))
    jobs = [json.loads(job.read_text())["result"] for job in sorted(tmp_path.rglob("job.json"))]
    for kind in ("distributed", "centralised"):
        first, second = (each["excess_cost"] for each in jobs if each["information"] == kind)
        costs = f"| {first:.1f}, {second:.1f} | {(first + second) / 2:.1f}"
        assert re.search(rf"\| scalar \| {kind} .*{re.escape(costs)}", page)
    assert re.search(r"\| scalar \| (solved|open) \| 765\.", page)
    assert "| stock PPO, sampled" in page
    assert re.search(r"\| stock PPO[^|]*\| distributed \|", page)
    assert "| PPO (nothing learned) | distributed |" in page
    assert "as a trial" in " ".join(page.split())
    assert (tmp_path / "images" / "results.png").exists()


def test_no_page_is_written_if_a_job_fails(arguments, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "_train", lambda *_: 1 / 0)
    assert command.main(arguments) == 1
    assert not (tmp_path / "results.md").exists()


def test_the_published_page_is_what_its_figures_give():
    found = Findings.load(ROOT / "docs/results.json")
    assert results_page(found) == (ROOT / "docs/results.md").read_text("utf-8")


def test_a_rerun_changes_only_its_rows_and_their_yardsticks(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "_save", lambda *_: None)
    old = {"information": "distributed", "ci95": 30.0, "requests": [1.0, 1.0]}
    rows = {"dvoi": Row(excess_cost=5.0, **old), "never": Row(excess_cost=6.0, **old)}
    rows["aoi"] = Row(excess_cost=2000.0, paired={"dvoi": 0.125}, **old)
    before = Findings(50, ["another"], {"scalar": Scores(rows), "pendulum": Scores(rows)})
    (tmp_path / "results.json").write_text(before.text())
    chosen = [f"--docs={tmp_path}", "--scenario=scalar", "--row=always"]
    with pytest.raises(SystemExit):
        command.main(chosen)  # on other episodes
    assert command.main([*chosen, "--episodes=50"]) == 0
    after = Findings.load(tmp_path / "results.json").scenarios
    assert after["pendulum"] == before.scenarios["pendulum"]
    scalar = after["scalar"]
    # `never` seemed the best once dVoI had moved, so it ran too.
    assert scalar.rival("distributed") == "dvoi"
    assert scalar.rows["aoi"].excess_cost == 2000
    assert scalar.difference("aoi", "dvoi").ci95 == math.hypot(30, scalar.rows["dvoi"].ci95)
    always, dvoi = (
        evaluate("scalar", make(name, "scalar"), 50, keep_episodes=True).episode_excess_costs
        for name in ("always", "dvoi")
    )
    low, high = stats.ttest_rel(always, dvoi).confidence_interval()
    expected = ((low + high) / 2, (high - low) / 2)
    assert scalar.difference("always", "dvoi") == pytest.approx(expected, rel=1e-5)
    assert (tmp_path / "results.md").read_text("utf-8").count(" † |") == 2  # and never, on pendulum
