import json

import pytest

from dvoi_baselines import calibrate
from dvoi_gym import load_scenario
from tests.baselines.cases import network, plant

QUICK = ("--episodes", 200)


@pytest.fixture
def source(tmp_path):
    hops = [{"name": "[red]up", "budget": 12}, {"price": 0.5}, {"price": 3, "budget": 99}]
    network(50, hops, plant(1.1)).save(tmp_path / "plant.toml")
    return tmp_path / "plant.toml"


def test_json_is_one_object_with_the_functions_figures(dvoi, source):
    status, out, err = dvoi("calibrate", source, "--json", "--seed", 3, *QUICK)
    data, expected = json.loads(out), calibrate(source, episodes=200, seed=3)
    assert (status, data["format"], data["budgets"]) == (0, 1, [12, None, 99])
    assert data["prices"] == list(expected.prices)
    assert data["transmissions"] == list(expected.transmissions)
    assert "prices [0, 0.5, 0]" in err


def test_the_table_gives_the_prices_that_the_file_holds(dvoi, source, tmp_path):
    status, out, _ = dvoi("calibrate", source, "--out", tmp_path / "new.json", *QUICK)
    rows = [line.split() for line in out.splitlines()[2:5]]
    assert status == 0
    assert [row[0] for row in rows] == ["[red]up", "hop1", "hop2"]
    assert [row[-1] for row in rows] == ["binding", "kept", "slack"]
    prices = [float(row[1]) for row in rows]
    assert load_scenario(tmp_path / "new.json") == load_scenario(source).with_prices(prices)


def test_a_file_is_replaced_only_on_request(dvoi, source):
    before = source.read_bytes()
    status, _, err = dvoi("calibrate", source, "--out", source, *QUICK)
    assert (status, source.read_bytes()) == (2, before)
    assert "--overwrite" in err
    assert "requests" not in err  # refused before any work
    assert dvoi("calibrate", source, "--out", source, "--overwrite", *QUICK).status == 0
    assert load_scenario(source).hops[2].price == 0


def test_a_file_that_cannot_be_written_is_refused_before_any_work(dvoi, source):
    status, out, err = dvoi("calibrate", source, "--out", source / "sub" / "new.toml", *QUICK)
    assert (status, out) == (2, "")
    assert err.endswith(f"{source} is no writable folder\n")
    assert "requests" not in err


def test_a_budget_that_cannot_be_met_writes_nothing(dvoi, source, tmp_path):
    target = tmp_path / "new.toml"
    status, out, err = dvoi("calibrate", source, "--policy", "periodic:2", "--out", target, *QUICK)
    assert (status, out, target.exists()) == (2, "", False)
    assert "the budget of 12 on hop '[red]up' cannot be met" in err


def test_a_jump_is_reported(dvoi, source):
    load_scenario(source).replace(hops=[{"name": "up", "budget": 20}]).save(source)
    status, out, _ = dvoi("calibrate", source, "--policy", "periodic", "--episodes", 1)
    assert status == 0
    assert "of its budget of 20: just below this price" in out


def test_a_users_factory_may_print(dvoi, source, tmp_path, monkeypatch):
    (tmp_path / "my_calibrated_policy.py").write_text(
        "import dvoi_baselines\n"
        "def make(scenario):\n"
        "    print('making')\n"
        "    return dvoi_baselines.make('dvoi', scenario)\n"
    )
    monkeypatch.chdir(tmp_path)
    out = dvoi("calibrate", source, "--policy", "my_calibrated_policy:make", "--json", *QUICK).out
    assert json.loads(out)["prices"] == list(calibrate(source, episodes=200).prices)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["scalar"], "has no budget"),
        (["fleet", "--policy", "dvio"], "did you mean 'dvoi'?"),
        (["fleet", "--policy", "optimal"], "optimal does not apply"),
        (["fleet", "--out", "prices.txt"], "ends in .toml or .json"),
        (["fleet", "--episodes", 0], "episodes must be"),
    ],
)
def test_mistakes_exit_with_status_2(dvoi, arguments, cause):
    status, out, err = dvoi("calibrate", *arguments)
    assert (status, out) == (2, "")
    assert cause in err
