import json
import runpy
import sys
import warnings

import pytest

import dvoi_baselines
import dvoi_gym
from dvoi_cli import scenarios
from tests.running import EXAMPLES, ROOT
from tests.studies.benchmarking.samples import skip_tuning

pytestmark = pytest.mark.usefixtures("quick_tuning")

STORED = json.loads((ROOT / "tests/stored/format-1/benchmark.json").read_text("utf-8"))


def keys(value, path=""):
    if isinstance(value, list):
        return {key for each in value for key in keys(each, path)}
    items = value.items() if isinstance(value, dict) else ()
    return {path} | {key for name, each in items for key in keys(each, f"{path}/{name}")}


def test_the_stored_sample_keeps_its_keys_and_its_policies_costs(dvoi, tmp_path, monkeypatch):
    skip_tuning(monkeypatch)
    monkeypatch.chdir(ROOT / "tests/stored/format-1")
    dvoi_gym.load_scenario(STORED["scenarios"][0]["scenario"]).save(tmp_path / "scenario.toml")
    policies = [word for row in STORED["policies"] for word in ("--policy", row["policy"])]
    done = dvoi(
        *("benchmark", *policies, "--scenario", tmp_path / "scenario.toml", "--json"),
        *("--episodes", STORED["episodes"], "--seed", STORED["seed"], "--out", tmp_path / "out"),
    )
    assert done.status == 0, done.err
    assert "running threshold" in done.err
    found = json.loads(done.out)
    assert found == json.loads((tmp_path / "out/results.json").read_text("utf-8"))
    assert keys(STORED) <= keys(found)
    for old, new in zip(STORED["policies"], found["policies"], strict=True):
        costs = [
            [run["excess_cost"] for each in row["details"].values() for run in each["runs"]]
            for row in (old, new)
        ]
        assert costs[1] == pytest.approx(costs[0], rel=1e-6)


def test_on_scalar_the_rival_is_at_the_exact_optimum(dvoi):
    policies = ["--policy", "optimal", "--policy", "periodic", "--policy", "never"]
    found = json.loads(dvoi("benchmark", *policies, "--scenario", "scalar", "--json").out)
    optimal, periodic, never = found["policies"]
    assert (found["format"], found["complete"]) == (1, False)
    assert optimal["score"] == pytest.approx(1, abs=0.001)
    exact = 765.26 / dvoi_baselines.make("periodic", "scalar").expected_excess_cost
    assert periodic["interval"][0] < exact < periodic["interval"][1]
    assert never["scores"]["scalar"] < 1e-9


def test_by_default_every_built_in_scenario_needs_its_runs(dvoi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("pendulum", "scalar", "fleet", "congested", "aloha", "mesh"):
        (tmp_path / name / "seed-0").mkdir(parents=True)
    done = dvoi("benchmark", "--policy", "{scenario}/seed-*", "--out", "out")
    assert (done.status, done.out) == (2, "")
    assert "no run folder matches 'fading/seed-*'" in done.err
    assert not (tmp_path / "out").exists()


def test_a_users_file_is_refused_before_the_work(dvoi, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    done = dvoi("benchmark", "--policy", "dvoi", "--out", tmp_path)
    assert (done.status, done.err[:6]) == (2, "Error:")
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_any_command_prints_a_warning_as_one_line(dvoi, monkeypatch):
    monkeypatch.setattr(scenarios, "show", lambda _: warnings.warn("take care", stacklevel=1))
    before = warnings.showwarning
    assert dvoi("list").err == "Warning: take care\n"
    assert warnings.showwarning is before


def test_stock_ppo_trains_and_its_seeds_are_scored(dvoi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_tuning(monkeypatch)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    scenario = dvoi_gym.load_scenario("scalar").replace(name="tiny", horizon=5)
    scenario.save("tiny.toml")
    script = runpy.run_path(str(EXAMPLES / "stock_ppo.py"))
    for seed in "01":
        script["main"](["tiny.toml", "--seed", seed, "--steps", "1"])
    with pytest.raises(SystemExit, match="2"):
        script["main"](["tiny.toml", "--steps", "1"])  # would replace seed 0

    pattern = "stock_ppo:load:runs/stock-ppo/{scenario}/seed-*.zip"
    done = dvoi(
        *("benchmark", "--policy", pattern, "--policy", "stock_ppo:load", "--stochastic"),
        *("--scenario", "tiny.toml", "--episodes", 100, "--json"),
    )
    found = json.loads(done.out[done.out.index("{") :])
    both, first = (row["details"]["tiny"] for row in found["policies"])
    costs = [run["excess_cost"] for run in both["runs"] + first["runs"]]
    sampled = dvoi_gym.evaluate(scenario, script["load"](scenario), 100, deterministic=False)
    assert costs[0] == costs[2] == sampled.excess_cost != costs[1]
    assert (found["sampled"], both["information"]) == (True, "centralised")
    assert "threshold:centralised" in found["scenarios"][0]["baselines"]
