import json

import numpy as np
import pytest

import dvoi_baselines
import dvoi_gym
import dvoi_studies
from dvoi_cli import main

pytestmark = pytest.mark.usefixtures("quick_tuning")


def test_the_table_is_the_commands(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    arguments = [
        "compare",
        "scalar",
        "--policy",
        "always",
        "--policy",
        "dvoi",
        "--episodes",
        "50",
        "--out",
    ]
    with pytest.raises(SystemExit):
        main([*arguments, str(tmp_path / "command")])
    table = dvoi_studies.compare("scalar", ["always", "dvoi"], episodes=50)
    assert f"{table}\n" == capsys.readouterr().out
    table.save(tmp_path / "python")
    written = [{file.name for file in (tmp_path / by).iterdir()} for by in ("command", "python")]
    assert written[0] == written[1]
    stored = [(tmp_path / by / "results.json").read_text() for by in ("command", "python")]
    assert json.loads(stored[0]) == json.loads(stored[1])


def test_a_label_never_stands_in_for_a_yardstick():
    always = dvoi_baselines.make("always", "scalar")
    table = dvoi_studies.compare("scalar", {"dvoi": always, "optimal": always, "x": "dvoi"}, 50)
    dvoi = dvoi_gym.evaluate("scalar", dvoi_baselines.make("dvoi", "scalar"), 50)
    assert table["x"].excess_cost == dvoi.excess_cost
    assert table["dvoi"].difference == pytest.approx(table["dvoi"].excess_cost - dvoi.excess_cost)
    assert table.rows[1].gap > 0.5


def test_a_given_policy_is_one_point_of_the_tradeoff():
    policies = {"mine": dvoi_baselines.make("dvoi", "scalar"), "named": "dvoi"}
    table = dvoi_studies.compare("scalar", policies, 20, price_scales=[1, 3])
    assert [len(curve) for curve in table.tradeoff.values()] == [1, 2]
    assert table.tradeoff["mine"][0] == table.tradeoff["named"][0]


def test_the_notebook_view_keeps_labels_as_text():
    html = dvoi_studies.compare("scalar", {"<b>$x$": "always"}, 20)._repr_html_()
    assert "&lt;b&gt;$x$" in html
    assert "<b>" not in html
    assert html.count("<table>") == 2


@pytest.mark.parametrize("policies", ["dvoi", [object()], {1: "dvoi"}, 3])
def test_other_forms_of_policies_are_refused(policies):
    with pytest.raises(dvoi_gym.UserError, match="list of names"):
        dvoi_studies.compare("scalar", policies)


def test_the_bound_is_the_baselines_own(capsys):
    with pytest.raises(SystemExit):
        main(["compare", "scalar", "--policy", "always", "--episodes", "50", "--bound", "--json"])
    printed = capsys.readouterr()
    stored, bound = json.loads(printed.out), dvoi_baselines.lower_bound("scalar")
    assert (stored["bound"]["value"], stored["bound"]["ci95"]) == (bound.value, bound.ci95)
    (row,) = stored["rows"]
    assert row["max_gap"] == pytest.approx(row["gap"], abs=2 * row["max_gap_ci95"])
    assert "lower bound" in printed.err


def test_a_bound_that_does_not_apply_is_refused_before_any_work():
    news, scenario = [], dvoi_gym.load_scenario("pendulum").with_inputs("estimated")
    with pytest.raises(dvoi_baselines.NotApplicable, match="estimates its inputs"):
        dvoi_studies.compare(scenario, bound=True, progress=news.append)
    assert news == []


SHORT = dvoi_gym.load_scenario("scalar").replace(horizon=12)
RIVAL = "threshold:centralised"


class Peeking(dvoi_gym.Scheduler):
    information = "distributed"

    def decide(self, observations):
        return self.layout.gain_of(observations)[:, [0, 0]] > 5


def test_a_row_that_turns_out_centralised_gets_its_rival_with_a_curve():
    with pytest.warns(UserWarning, match="policy 'mine' claims"):
        table = dvoi_studies.compare(SHORT, {"mine": Peeking(SHORT)}, 50, price_scales=[1, 3])
    assert [(row.policy, row.result.information) for row in table.rows] == [
        ("mine", "centralised"),
        (RIVAL, "centralised"),
    ]
    kinds = [[point.information for point in curve] for curve in table.tradeoff.values()]
    assert kinds == [["centralised"], ["centralised"] * 2]
    assert table.rows[1] == dvoi_studies.compare(SHORT, [RIVAL], 50).rows[0]
    cheap, dear = table.tradeoff[RIVAL]
    assert sum(dear.transmissions) < sum(cheap.transmissions)


def test_the_rival_is_added_only_where_it_is_missing():
    mine, rule = Peeking(SHORT), dvoi_baselines.make("threshold", SHORT, centralised=True)
    mine.information = "centralised"
    for policies, added in [
        ({"a": "dvoi"}, []),
        ({"a": mine, "b": RIVAL}, []),
        ({"a": mine, "b": rule}, []),
        ({RIVAL: mine}, [f"{RIVAL} (baseline)"]),
    ]:
        rows = dvoi_studies.compare(SHORT, policies, 10).rows
        assert [row.policy for row in rows] == [*policies, *added]


class Coin:
    information = "distributed"

    def __init__(self, scenario):
        pass

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.random.random((len(observation), 2)) < (1 if deterministic else 0.7), None


def test_the_command_samples_and_says_so(capsys):
    spec = f"{__name__}:Coin"
    table = dvoi_studies.compare("scalar", [spec], 50, deterministic=False, price_scales=[1])
    assert table[spec].transmissions == pytest.approx((70, 70), abs=3)
    assert table.tradeoff[spec][0].transmissions == table[spec].transmissions
    assert "sampled actions" in table._repr_html_()
    with pytest.raises(SystemExit):
        main(["compare", "scalar", "--policy", spec, "--episodes", "50", "--stochastic"])
    printed = capsys.readouterr().out
    assert printed.startswith("scalar: 50 episodes, seed 0, sampled actions")
    assert f"{table[spec].transmissions[0]:.1f}" in printed
