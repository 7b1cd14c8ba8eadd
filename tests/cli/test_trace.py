import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dvoi_baselines
from dvoi_gym import load_scenario
from dvoi_gym.trace import record_trace
from dvoi_studies.report.trace_files import TraceFiles, trace_csv
from tests.gym.policies import Persistent
from tests.gym.strategies import chain, scalar_loop

pytestmark = pytest.mark.usefixtures("quick_tuning")


def test_the_csv_holds_every_run_and_the_figures_are_written(dvoi, tmp_path):
    arguments = ["--policy", "dvoi", "--policy", "always", "--inputs", "known"]
    arguments += ["--inputs", "estimated", "--loop", "cart", "--seed", 2, "--out", tmp_path]
    outcome = dvoi("trace", "fleet", *arguments)
    assert outcome.status == 0
    figures = [f"2-cart-{name}" for name in ("dvoi", "aoi", "relative-aoi", "states", "inputs")]
    assert {file.name for file in tmp_path.iterdir()} == {
        *("trace.json", "2-cart.csv", ".dvoi-trace.json"),
        *(f"{name}.{kind}" for name in (*figures, "schedule") for kind in ("png", "pdf")),
    }

    estimated = load_scenario("fleet").with_inputs("estimated")
    expected = record_trace(estimated, dvoi_baselines.make("dvoi", estimated), seed=2)
    summary = json.loads((tmp_path / "trace.json").read_text())
    assert (summary["format"], summary["seed"], summary["files"]) == (1, 2, {"cart": "2-cart.csv"})
    assert [run["run"] for run in summary["runs"]] == [
        f"{policy}, {kind} inputs"
        for policy in ("dvoi", "always")
        for kind in ("known", "estimated")
    ]
    assert (
        summary["runs"][1]["total_cost"] == expected.total_cost != summary["runs"][0]["total_cost"]
    )
    assert f"{expected.total_cost:.7g}" in outcome.out

    with (tmp_path / "2-cart.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["run"] == "dvoi, estimated inputs"]
    cart = expected.loops["cart"]
    for column, values in {
        "k": range(201),
        "x[2]": cart.states[:, 1],
        "u[1]": cart.inputs[:, 0],
        "kalman_estimate[1]": cart.kalman_estimates[:, 0],
        "relay1_estimate[2]": cart.estimates[:, 1, 1],
        "dvoi[backbone]": cart.dvoi[:, 1],
        "request[access]": cart.requests[:, 0],
        "delivery[backbone]": cart.deliveries[:, 1],
        "aoi[controller]": cart.aoi[:, 2],
        "relative_aoi[backbone]": cart.relative_aoi[:, 1],
        "staleness_cost": cart.staleness_cost,
    }.items():
        assert_array_equal([float(row[column]) for row in rows if row[column]], values)


class SendsWhenSampled:
    def __init__(self, scenario):
        pass

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full((len(observation), 2), not deterministic), None


def test_stochastic_traces_the_sampled_form(dvoi, tmp_path, monkeypatch):
    monkeypatch.setattr(TraceFiles, "of", lambda _, runs: traced.append(runs) or {})
    traced, policy = [], "tests.cli.test_trace:SendsWhenSampled"
    for flags in ([], ["--stochastic"]):
        dvoi("trace", "scalar", "--policy", policy, "--out", tmp_path, *flags)
    assert [runs[policy].transmissions for runs in traced] == [(0, 0), (100, 100)]


def test_the_csv_tells_each_requests_fate_and_when_a_link_is_bad():
    trace = record_trace("mesh", Persistent("mesh", 0.5, above=8)).loops["remote-1"]
    rows = list(csv.DictReader(trace_csv({"run": trace}).splitlines()))[:-1]

    def column(name):
        return np.array([int(row[f"{name}[far]"]) for row in rows])

    fates = {"loss": trace.losses, "refusal": trace.refusals, "collision": trace.collisions}
    for name, values in (fates | {"bad": trace.bad, "channel_state": trace.bad}).items():
        assert column(name).any()
        assert_array_equal(column(name), values[:, 0])
    assert_array_equal(sum(map(column, ["delivery", *fates])), column("request"))


def test_any_loop_name_gives_a_plain_file_name_of_its_own():
    names = ["../x", "<b>x</b>", "X", "x", "Réacteur", "网络", "CON", "y" * 100]
    files = TraceFiles(load_scenario(chain(2, [1], *map(scalar_loop, names))))
    assert [name for name in files.names if name.endswith(".csv")] == [
        *("1-x.csv", "2-b-x-b.csv", "3-X.csv", "4-x.csv", "5-Reacteur.csv", "6-loop.csv"),
        *("7-CON.csv", f"8-{'y' * 40}.csv"),
    ]


def test_by_default_one_copy_of_each_loop_is_drawn():
    drawn = TraceFiles(load_scenario("congested")).drawn
    assert drawn == ["stable-1", "marginal-1", "unstable-1", "critical-1"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--loop", "carts"], "did you mean 'cart'"),
        (["--inputs", "unknown"], "'known', 'estimated'"),
        (["--policy", "optimal"], "does not apply"),
        (["--seed", -1], "seed must be"),
    ],
)
def test_mistakes_leave_no_folder(dvoi, tmp_path, arguments, message):
    outcome = dvoi("trace", "fleet", "--out", tmp_path / "out", *arguments)
    assert outcome.status == 2
    assert message in outcome.err
    assert not list(tmp_path.iterdir())


def test_remote_estimation_has_no_inputs_to_save_or_draw(dvoi, tmp_path):
    path, out = tmp_path / "s.toml", tmp_path / "out"
    load_scenario(chain(12, [1], {"name": "walk", "A": 1, "W": 1}, price=2)).save(path)
    assert dvoi("trace", path, "--inputs", "estimated", "--out", out).status == 0
    assert {file.stem for file in out.glob("*.png")} == {
        *("schedule", "1-walk-dvoi", "1-walk-aoi", "1-walk-relative-aoi", "1-walk-states")
    }
    assert json.loads((out / "trace.json").read_text())["format"] == 2
    with (out / "1-walk.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))[:-1]
    assert "u[1]" not in rows[0]
    errors = [float(row["x[1]"]) - float(row["controller_estimate[1]"]) for row in rows]
    assert [float(row["lqg_cost"]) for row in rows] == pytest.approx(np.square(errors))
