import json
import re

import numpy as np
import pytest

from benchmarks.results import __main__ as command
from benchmarks.results import measure
from benchmarks.results.verdicts import verdicts
from dvoi_baselines import NAMES, make
from dvoi_baselines.registry import applicable
from dvoi_studies.sweep import files, job
from tests.studies.sweep.support import made_up_summary, run_in_process

BASELINES = {"dvoi": np.full(4, 200.0), "threshold": np.full(4, 100.0)}


def with_seed_means(*means):
    return np.repeat(means, 4).reshape(-1, 4)


@pytest.mark.parametrize(
    ("means", "sentence", "won"),
    [
        # Student's t for two degrees of freedom is 4.303, so these intervals are 2.48.
        ((89, 90, 91), "beats `threshold` by 10 ± 2 %.", True),
        ((97, 98, 99), "cannot be told apart from `threshold` (-2 ± 2 %).", False),
        ((101, 102, 103), "cannot be told apart from `threshold` (+2 ± 2 %). 3 of 3 seeds", False),
        ((109, 110, 111), "loses to `threshold` by 10 ± 2 %. 3 of 3 seeds", False),
        ((50,), "cannot be told apart", False),
    ],
)
def test_a_win_needs_the_whole_interval_below_the_best_baseline(means, sentence, won):
    summary = made_up_summary({"distributed": with_seed_means(*means)}, BASELINES)
    lead, bullet = verdicts([summary], "distributed")
    assert sentence in bullet
    assert ("does not win on scalar" in lead) != won


def test_a_centralised_scheduler_is_also_set_against_the_distributed_one():
    learned = {"distributed": (79, 80, 81), "centralised": (89, 90, 91)}
    costs = {kind: with_seed_means(*means) for kind, means in learned.items()}
    _, bullet = verdicts([made_up_summary(costs, BASELINES)], "centralised")
    assert "beats `threshold` by 10 ± 2 %. It loses to distributed PPO by 12 ± 4 %." in bullet


@pytest.fixture
def arguments(tmp_path, monkeypatch):
    run_in_process(monkeypatch)
    monkeypatch.setattr(measure, "BUILTIN_NAMES", ["scalar"])
    monkeypatch.setattr(measure, "SEEDS", range(2))
    monkeypatch.setattr(measure, "STOCK_SEEDS", range(1))
    monkeypatch.setattr(files, "tradeoff_figure", lambda _: None)
    return [f"--work={tmp_path}", f"--docs={tmp_path}", "--steps=1", "--episodes=50"]


def test_the_page_shows_every_scheduler_and_every_seed(arguments, tmp_path):
    assert command.main(arguments) == 0
    page = (tmp_path / "results.md").read_text()
    assert all(f"| `{name}`" in page for name in applicable(NAMES, lambda n: make(n, "scalar")))
    jobs = json.loads((tmp_path / "scalar" / "summary.json").read_text())["jobs"]
    for kind in ("distributed", "centralised"):
        first, second = (each["excess_cost"] for each in jobs if each["information"] == kind)
        assert (
            f"| scalar | {kind} | {first:.1f} | {second:.1f} | {(first + second) / 2:.1f}" in page
        )
    assert re.search(r"\| scalar \| (solved|open) \| 765\.", page)
    assert "| stock PPO, sampled" in page
    assert "as a trial" in " ".join(page.split())
    assert (tmp_path / "images" / "results.png").exists()


def test_no_page_is_written_if_a_job_fails(arguments, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "_train", lambda *_: 1 / 0)
    assert command.main(arguments) == 1
    assert not (tmp_path / "results.md").exists()
