import csv
import json

import pytest

import dvoi_agents
from tests.studies.sweep.support import SMALL, run_in_process

QUICK = ("--steps", 256, "--set", "n_envs=16", "--episodes", 30)


@pytest.fixture
def scenario(tmp_path):
    hops = [hop.replace(name=f"={index}+[b]") for index, hop in enumerate(SMALL.hops)]
    loops = [loop.replace(route=None) for loop in SMALL.loop_tables]
    SMALL.replace(hops=hops, loops=loops).save(tmp_path / "=[b]$x.toml")
    return tmp_path / "=[b]$x.toml"


@pytest.mark.usefixtures("quick_tuning")
def test_a_sweep_on_a_real_worker_prints_one_object_and_resumes(dvoi, scenario, tmp_path):
    command = ["sweep", scenario, "--out", tmp_path / "out", *QUICK, "--seeds", 1, "--jobs", 1]
    command += ["--algorithm", "PPO", "--algorithm", "dqn", "--price-scale", 2]
    command += ["--kind", "distributed", "--kind", "centralized", "--evaluation-seed", 7]
    status, out, err = dvoi(*command, "--json")
    assert status == 0, err
    data = json.loads(out)
    assert data == json.loads((tmp_path / "out" / "summary.json").read_text())
    assert [(row["algorithm"], row["information"], row["price_scale"]) for row in data["rows"]] == [
        (algorithm, kind, 2)
        for algorithm in ("ppo", "dqn")
        for kind in ("distributed", "centralised")
    ]
    assert data["seed"] == 7
    costs = {row["policy"]: row["excess_cost"] for row in data["baselines"]}
    assert {"dvoi", "threshold", "optimal", "threshold:centralised"} <= set(costs)
    best = {row["information"]: costs[row["best_baseline"]] for row in data["rows"]}
    assert best["centralised"] == min(costs.values())
    del costs["threshold:centralised"]
    assert best["distributed"] == min(costs.values())
    with open(tmp_path / "out" / "summary.csv", newline="") as file:
        assert next(csv.DictReader(file))["scenario_name"] == "'=[b]$x"

    status, out, err = dvoi(*command, "--policy", "periodic:2")
    assert "4 jobs: 4 finished already" in err
    assert out.startswith("=[b]$x: 30 episodes, seed 7")
    assert all(f"{name}, x2" in out for name in ("dqn centralised", "periodic:2", "dvoi"))


@pytest.mark.parametrize("failing", [{1}, {0, 1}])
def test_failed_jobs_are_reported_and_then_repeated(dvoi, scenario, tmp_path, monkeypatch, failing):
    exchanged, train = run_in_process(monkeypatch), dvoi_agents.train

    def unlucky(*arguments, seed, **options):
        if seed in failing:
            raise MemoryError("no room")
        return train(*arguments, seed=seed, **options)

    command = ["sweep", scenario, "--out", tmp_path, *QUICK, "--seeds", 2, "--policy", "dvoi"]
    with monkeypatch.context() as patch:
        patch.setattr(dvoi_agents, "train", unlucky)
        status, out, err = dvoi(*command)
    assert status == 1
    assert "seed 1: MemoryError: no room" in out
    assert ("1 of 2" in out) == (failing == {1})
    assert "Traceback" not in out + err
    failures = json.loads((tmp_path / "summary.json").read_text())["failures"]
    assert {each["training_seed"] for each in failures} == failing
    assert "unlucky" in failures[0]["traceback"]

    exchanged.clear()
    assert dvoi(*command).status == 0
    assert {order["job"]["seed"] for order, _ in exchanged} == failing


@pytest.mark.parametrize(
    ("option", "message"),
    [(("--seeds", 0), "--seeds"), (("--price-scale", -1), "zero or more"), (("--set", "x"), "=")],
)
def test_a_mistake_gives_status_2(dvoi, tmp_path, option, message):
    status, out, err = dvoi("sweep", "scalar", "--out", tmp_path / "out", *option)
    assert (status, out) == (2, "")
    assert message in err
