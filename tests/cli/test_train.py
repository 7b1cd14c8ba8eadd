import json
import shlex

import pytest

from dvoi_gym import load_scenario

pytestmark = pytest.mark.usefixtures("quick_tuning")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_printed_command_compares_a_scheduler_that_beats_dvoi(dvoi):
    trained = dvoi("train", "pendulum", "--out", "dvoi", "--steps", 130_000)
    assert trained.status == 0
    assert "Training 100%" in trained.err
    command = shlex.split(trained.out.splitlines()[-1])
    rows = json.loads(dvoi(*command[1:], "--json").out)["rows"]
    (learned,) = [row for row in rows if row["policy"] == "./dvoi"]
    assert learned["information"] == "distributed"
    assert learned["excess_cost"] < 2350  # dVoI: 3324


def test_the_recorded_command_repeats_the_run(dvoi, tmp_path):
    scalar = load_scenario("scalar")
    hops = [scalar.hops[0].replace(name="[bold]up", budget=5), scalar.hops[1]]
    scalar.replace(horizon=20, hops=hops).save("scenario.toml")
    options = "--steps 2000 --seed 2 --algorithm A2C --centralised --budgets"
    changes = "--set net_arch=[8,4] --set n_envs=32 --set learning_rate=1e-2"
    outcome = dvoi("train", "scenario.toml", "--out", "first", *options.split(), *changes.split())
    assert "  [bold]up: " in outcome.out
    first = json.loads((tmp_path / "first/run.json").read_text())
    assert first["settings"]["hyperparameters"]["net_arch"] == [8, 4]

    assert dvoi(*shlex.split(first["command"])[1:]).status == 0
    again = json.loads((tmp_path / "RUN/run.json").read_text())
    assert (again["settings"], again["history"]) == (first["settings"], first["history"])


def test_it_says_when_the_result_is_just_dvoi(dvoi):
    load_scenario("scalar").replace(horizon=20).with_prices([0, 0]).save("free.toml")
    trained = dvoi("train", "free.toml", "--out", "run", "--steps", 1)
    assert "this scheduler is dVoI, untrained" in trained.out
    compared = dvoi("compare", "free.toml", "--policy", "run", "--episodes", 10)
    assert "this scheduler is dVoI, untrained" in compared.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--set gamma", "NAME=VALUE"),
        ("--set gamma=high", "gamma must be a finite number"),
        ("--set n_steps=1.5", "n_steps must be a whole number"),
        ("--algorithm sac", "algorithm must be one of"),
        ("--budgets", "needs a hop with a budget"),
    ],
)
def test_a_mistake_gives_status_2_and_writes_nothing(dvoi, tmp_path, options, message):
    outcome = dvoi("train", "scalar", "--out", "run", *options.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert not list(tmp_path.iterdir())
