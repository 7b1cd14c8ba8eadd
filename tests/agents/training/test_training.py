import json
import subprocess
import sys
import time

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import dvoi_baselines
from dvoi_agents import RunWarning, load, train
from dvoi_agents.training import envs
from dvoi_agents.training.curve import learning_curve
from dvoi_gym import UserError, compare, evaluate, load_scenario
from dvoi_gym.simulator import Simulator

SHORT = load_scenario("scalar").replace(horizon=20)
TINY = {"steps": 2048, "hyperparameters": {"n_envs": 16}}


def last_checkpoint(folder):
    with np.load(folder / "checkpoint.npz") as arrays:
        return {name: array for name, array in arrays.items() if name != "notes"}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def against_dvoi(scheduler, episodes=1000):
    policies = {"learned": scheduler, "dvoi": dvoi_baselines.make("dvoi", scheduler.scenario)}
    return compare(scheduler.scenario, policies, episodes, 5, reference="dvoi")["learned"]


def test_a_short_run_comes_near_the_exact_optimum(scalar_run):
    result = evaluate("scalar", load(scalar_run), 10_000, seed=5)
    assert 765.26 - 2 * result.excess_ci95 < result.excess_cost < 775  # dVoI: 809.5


@pytest.mark.parametrize(
    ("algorithm", "centralised"),
    [("ppo", True), ("a2c", False), ("a2c", True), ("dqn", False), ("dqn", True)],
)
def test_every_learner_beats_dvoi(tmp_path, algorithm, centralised):
    scenario = load_scenario("pendulum").replace(horizon=60)
    steps = 30_000 if centralised else 60_000
    scheduler = train(scenario, tmp_path, steps=steps, algorithm=algorithm, centralised=centralised)
    result = against_dvoi(scheduler)
    assert result.information == ("centralised" if centralised else "distributed")
    assert result.difference < -3 * result.difference_ci95


@pytest.mark.usefixtures("quick_tuning")
@pytest.mark.slow
def test_links_learn_to_hold_back_for_a_narrower_hop(tmp_path):
    hops = [{"name": "wide", "price": 4, "capacity": 3}, {"name": "narrow", "capacity": 1}]
    loops = [SHORT.loop_tables[0].replace(A=1, count=10)]
    scenario = SHORT.replace(horizon=50, hops=hops, loops=loops)
    result = against_dvoi(train(scenario, tmp_path, steps=700_000))
    assert result.difference < -3 * result.difference_ci95
    dvoi = evaluate(scenario, dvoi_baselines.make("dvoi", scenario), 200)
    assert result.transmissions[0] < 0.9 * dvoi.transmissions[0]


def test_the_unit_of_cost_does_not_matter(tmp_path):
    networks = []
    for factor in (2.0**-20, 2.0**20):
        loop = SHORT.loop_tables[0].replace(Q=factor, R=0.1 * factor)
        scaled = SHORT.replace(loops=[loop]).with_prices([4 * factor, 6 * factor])
        train(scaled, tmp_path, overwrite=True, **TINY)
        networks.append(last_checkpoint(tmp_path)["policy/mlp_extractor.actor.layers.2.weight"])
    assert np.abs(networks[0]).max() > 0.01
    np.testing.assert_allclose(*networks, atol=1e-4)


@pytest.mark.filterwarnings("error:.*other conditions", "ignore:.*untrained")
@pytest.mark.parametrize("centralised", [False, True])
def test_learned_prices_meet_the_budgets(tmp_path, centralised):
    hops = [SHORT.hops[0].replace(budget=100), SHORT.hops[1].replace(budget=4)]
    scenario = SHORT.replace(hops=hops)
    run = train(scenario, tmp_path, steps=60_000, budgets=True, centralised=centralised).run
    assert run["best"]["prices"][0] == 0  # slack
    result = evaluate(scenario, load(tmp_path, scenario.with_prices([1, 1])), 4000, seed=5)
    assert result.transmissions[1] == pytest.approx(4, rel=0.03)
    assert result.staleness_cost < run["baselines"]["calibrated dvoi"] * 1.03


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_hopeless_scenario_trains_and_says_so(tmp_path):
    hops = [SHORT.hops[0].replace(loss=1), SHORT.hops[1]]
    scenario = SHORT.replace(horizon=60, hops=hops, loops=[SHORT.loop_tables[0].replace(A=3)])
    run = train(scenario, tmp_path, **TINY).run
    assert run["best"]["excess_cost"] > 1e25
    with pytest.warns(RunWarning, match="is dVoI, untrained; 100.0% of the validation episodes"):
        load(tmp_path)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("algorithm", ["ppo", "a2c"])
def test_an_infinite_loss_stops_training(tmp_path, monkeypatch, algorithm):
    monkeypatch.setattr(envs, "REWARD_SCALE", 1e22)
    with pytest.raises(UserError, match="loss is not finite"):
        train(SHORT, tmp_path, algorithm=algorithm, **TINY)
    with pytest.warns(RunWarning, match="unfinished"):
        assert load(tmp_path).run["best"]["steps"] == 0


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_weights(tmp_path):
    killed, whole = tmp_path / "killed", tmp_path / "whole"
    options = {"steps": 40_000, "seed": 3, "hyperparameters": {"n_envs": 64}}
    code = f"import dvoi_agents; dvoi_agents.train('scalar', {str(killed)!r}, **{options})"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        record = killed / "run.json"
        while not record.exists() or len(json.loads(record.read_text())["history"]) < 3:
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    assert not json.loads(record.read_text())["finished"]

    resumed = train("scalar", killed, seed=3, resume=True)
    assert resumed.run["history"] == train("scalar", whole, **options).run["history"]
    np.testing.assert_equal(last_checkpoint(killed), last_checkpoint(whole))


def test_no_episode_is_used_for_two_purposes_or_in_two_legs(tmp_path, monkeypatch):
    used, queue = {}, Simulator.queue

    def recording(simulator, keys, *where):
        used.setdefault((simulator.size == 3, purpose), []).extend(keys.tolist())
        queue(simulator, keys, *where)

    monkeypatch.setattr(Simulator, "queue", recording)
    options = {"hyperparameters": {"n_envs": 6}, "resume": True}
    purpose = "seed 0"
    train(SHORT, tmp_path / "0", steps=700, **options)
    purpose = "resumed"
    assert train(SHORT, tmp_path / "0", steps=1400, **options).run["history"][-1]["steps"] > 1400
    purpose = "seed 1"
    train(SHORT, tmp_path / "1", steps=700, seed=1, **options)
    purpose = "evaluation"
    for seed in (0, 1):
        evaluate(SHORT, dvoi_baselines.make("dvoi", SHORT), 100, seed)

    # A resumed run repeats only the episodes that set the reward's scale, which teach nothing.
    first, resumed = used[True, "seed 0"], used[True, "resumed"]
    repeated = len(set(first) & set(resumed))
    assert first[:repeated] == resumed[:repeated]
    assert repeated <= 9
    training = first + resumed[repeated:] + used[True, "seed 1"]
    others = [set(used[False, each]) for each in ("resumed", "seed 1", "evaluation")]
    assert len(set(training).union(*others)) == len(training) + sum(map(len, others))


def test_the_callers_generators_and_threads_are_left_alone(tmp_path):
    def state():
        return np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()

    threads, before = torch.get_num_threads(), state()
    torch.set_num_threads(2)
    try:
        train(SHORT, tmp_path, **TINY)
        assert (torch.get_num_threads(), state()) == (2, before)
    finally:
        torch.set_num_threads(threads)


def test_the_logs_and_the_curve_show_the_history(scalar_run):
    scheduler = load(scalar_run)
    costs = [entry["excess_cost"] for entry in scheduler.run["history"]]
    assert scheduler.run["best"]["excess_cost"] == min(costs)
    episodes, seed = scheduler.run["validation_episodes"], scheduler.run["seeds"]["validation"]
    assert evaluate("scalar", scheduler, episodes, seed).excess_cost == min(costs)

    events = EventAccumulator(str(scalar_run / "tensorboard")).Reload()
    logged = [event.value for event in events.Scalars("validation/excess_cost")]
    assert logged == pytest.approx(costs[1:])
    assert events.Scalars("train/value_loss")

    curve, _, dvoi, _ = learning_curve(scheduler.scenario, scheduler.run).axes[0].lines
    assert (list(curve.get_ydata()), dvoi.get_ydata()[0]) == (costs, costs[0])
    assert (scalar_run / "learning_curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "already holds a run"),
        ({"resume": True, "overwrite": True}, "choose one"),
        ({"resume": True, "seed": 1}, "seed is 1, not 0"),
        ({"resume": True, "centralised": True}, "centralised is True, not False"),
        ({"resume": True, "steps": 10}, "fewer than 130000"),
        ({"resume": True, "hyperparameters": {"gamma": 0.5}}, "gamma is 0.5"),
        ({"resume": True, "scenario": SHORT}, "horizon is 20, not 100"),
        ({"overwrite": True, "steps": 0}, "steps must be"),
        ({"overwrite": True, "seed": -1}, "seed must be"),
        ({"overwrite": True, "algorithm": "sac"}, "'ppo', 'a2c', 'dqn'"),
        ({"overwrite": True, "budgets": True}, "needs a hop with a budget"),
        ({"overwrite": True, "hyperparameters": {"gama": 0.9}}, "gamma"),
        ({"overwrite": True, "hyperparameters": {"gamma": 2}}, "from 0 to 1"),
        ({"overwrite": True, "hyperparameters": {"learning_rate": np.nan}}, "finite number"),
        ({"overwrite": True, "hyperparameters": {"net_arch": []}}, "one width or more"),
        ({"overwrite": True, "hyperparameters": {"n_envs": 10**9}}, "lower n_envs"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_run_alone(scalar_run, options, message):
    before = contents(scalar_run)
    with pytest.raises(UserError, match=message):
        train(**{"scenario": "scalar", "out": scalar_run} | options)
    assert contents(scalar_run) == before


def test_centralised_dqn_is_refused_for_many_links(tmp_path):
    scenario = SHORT.replace(loops=[SHORT.loop_tables[0].replace(count=9)])
    with pytest.raises(UserError, match="at most 16 links"):
        train(scenario, tmp_path, algorithm="dqn", centralised=True)


@pytest.mark.parametrize("name", ["scenario.toml", "run.json"])
def test_a_users_own_file_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(UserError, match=f"would replace its {name}"):
        train(SHORT, tmp_path, overwrite=True)


def test_overwriting_replaces_the_run_and_nothing_else(scalar_run):
    (scalar_run / "notes.txt").write_text("mine")
    train(SHORT, scalar_run, overwrite=True, **TINY)
    assert load_scenario(scalar_run / "scenario.toml") == SHORT
    assert len(list((scalar_run / "tensorboard").iterdir())) == 1
    assert (scalar_run / "notes.txt").read_text() == "mine"
