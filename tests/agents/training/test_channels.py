"""Training on random access and fading, and from the centralised rule."""

import json

import numpy as np
import pytest
import torch

import dvoi_baselines
from dvoi_agents import LearnedScheduler, RunWarning, load, train
from dvoi_agents.runs.verdict import verdict_text
from dvoi_agents.scheduling.features import features_for
from dvoi_agents.scheduling.network import REACTIONS
from dvoi_agents.training.envs import TeamEnv
from dvoi_agents.training.learner import Learner, isolated
from dvoi_agents.training.settings import Settings
from dvoi_agents.training.start import baseline
from dvoi_gym import UserError, compare, evaluate
from tests.baselines.cases import network, plant, play

# A bursty medium, then a scheduled hop.
MIXED = network(
    20,
    [
        {"price": 0.3, "backoff": 2, "loss": 0.1, "burst": 2, "budget": 10},
        {"price": 0.3, "capacity": 1},
    ],
    plant(1.0, count=3),
)
FROM_RULE = {"start": "threshold"}
TINY = {"steps": 3000, "hyperparameters": {"n_envs": 24, "batch_size": 96} | FROM_RULE}

pytestmark = [
    pytest.mark.usefixtures("quick_tuning"),
    pytest.mark.filterwarnings("ignore::dvoi_agents.RunWarning"),
]


def learner_for(scenario, centralised=False, spread=0.0):
    with isolated():
        settings = Settings.derived(scenario, centralised=centralised, hyperparameters=FROM_RULE)
        learner = Learner(scenario, settings, features_for(scenario, centralised, "threshold"))
        for weights in learner.bidder.actor.parameters():
            weights.data += spread * torch.randn_like(weights)
    return learner


def observations_of(scenario):
    seen = play(dvoi_baselines.make("random", scenario), 16)[0]
    return seen.reshape(-1, seen.shape[-1])


def test_a_radio_reads_only_its_own_columns_whatever_its_weights():
    scheduler = learner_for(MIXED, spread=0.5).snapshot()(np.ones(2))
    seen = observations_of(MIXED)
    requests = scheduler.predict(seen)[0]
    assert scheduler.information == "distributed"
    assert 0.05 < requests[:, ::2].mean() < 0.95
    for link in range(len(MIXED.links)):
        own, changed = scheduler.layout.readable_columns(link), np.roll(seen, 37, axis=0)
        changed[:, own] = seen[:, own]
        assert (scheduler.predict(changed)[0] == requests)[:, link].all()


def test_a_radio_sends_as_often_by_its_coin_as_it_did_in_training():
    learner = learner_for(MIXED, spread=0.2)
    learner.set_scale(learner.prices)
    with torch.no_grad():
        logits = learner.bidder.forward_actor(torch.tensor(learner.env.reset()))
    scheduler, seen = learner.snapshot()(learner.prices), learner.env._observations.copy()
    scheduler.sharpness = learner.bidder.sharpness
    shares = np.zeros((len(seen), 3))
    for coin in (np.arange(100) + 0.5) / 100:
        seen[:, [radio.coin for radio in scheduler.layout.radio if radio]] = coin
        shares += scheduler.predict(seen)[0][:, ::2] / 100
    assert ((shares > 0.2) & (shares < 0.8)).any()
    np.testing.assert_allclose(shares, logits.sigmoid()[:, ::2], atol=0.01)


def test_radios_that_always_want_to_send_still_get_through():
    scenario = network(300, [{"backoff": 1}], plant(1.02, count=4))
    start = learner_for(scenario).snapshot()(np.zeros(1))
    start.network.weights["kinds.weight"][:, -1] = 30
    greedy = LearnedScheduler(scenario, start.network, start.thresholds, sharpness=10)
    result = evaluate(scenario, greedy, 100, keep_episodes=True)
    jammed = evaluate(scenario, dvoi_baselines.make("always", scenario), 100)
    assert result.collisions < 0.75 * scenario.horizon
    assert result.episode_excess_costs.max() < jammed.excess_cost / 100


def test_the_teams_cost_differs_from_the_excess_cost_by_a_constant():
    gaps = []
    for probability in (0.15, 0.6):
        env, rng = TeamEnv(MIXED, [], 6 * 3000), np.random.default_rng(0)
        env._show(env.batch.reset(seed=0)[0])
        gap = np.zeros(3000)
        for _ in range(MIXED.horizon):
            observations, rewards, *_ = env.batch.step(rng.random((3000, 6)) < probability)
            gap += env._costs(rewards)[0] + rewards
            env._show(observations)
        gaps.append(gap)
    difference = gaps[0] - gaps[1]
    error = difference.std() / np.sqrt(len(difference))
    assert abs(difference.mean()) < 3 * error < 0.1 * abs(gaps[0].mean())


@pytest.mark.parametrize("scenario", [MIXED, network(20, [{"price": 2}] * 2, plant(1.1))])
def test_centralised_training_starts_from_the_centralised_rule(scenario):
    start = learner_for(scenario, centralised=True).snapshot()(np.ones(2))
    rule, seen = (
        dvoi_baselines.make("threshold", scenario, centralised=True),
        observations_of(scenario),
    )
    assert start.information == "centralised"
    np.testing.assert_array_equal(start.predict(seen)[0], rule.predict(seen)[0])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"centralised": True},
        {"algorithm": "a2c", "hyperparameters": {"n_envs": 24} | FROM_RULE},
    ],
)
def test_a_run_on_a_medium_loads_resumes_and_is_judged(tmp_path, options):
    options = TINY | options
    trained = train(MIXED, tmp_path, **options)
    run = json.loads((tmp_path / "run.json").read_text())
    assert run["format"] == 2
    assert ("threshold:centralised" in run["baselines"]) == ("centralised" in options)
    verdict, seed = run["verdict"], run["seeds"]["validation"] + 1
    fresh = compare(MIXED, {name: baseline(name, MIXED) for name in run["baselines"]}, 200, seed)
    assert verdict["rival_excess_cost"] == min(each.excess_cost for each in fresh.values())
    loaded = evaluate(MIXED, load(tmp_path), run["validation_episodes"], run["seeds"]["validation"])
    assert (loaded.excess_cost, loaded.information) == (run["best"]["cost"], trained.information)
    longer = train(MIXED, tmp_path, **options | {"steps": 6000, "resume": True}).run["history"]
    assert longer[: len(run["history"])] == run["history"]
    assert longer[-1]["steps"] >= 6000


@pytest.mark.slow
def test_radios_that_jam_each_other_learn_to_hold_back(tmp_path, monkeypatch):
    scenario = network(40, [{"price": 0.2, "backoff": 1}], plant(1.0, count=6))
    eager = np.full(6, 0.5), np.zeros((1, len(REACTIONS))), None
    monkeypatch.setattr("dvoi_agents.training.learner.start_of", lambda *_: eager)
    learner = learner_for(scenario)
    policies = {"start": learner.untrained(learner.prices)}
    policies["learned"] = train(
        scenario,
        tmp_path,
        steps=150_000,
        hyperparameters={"n_envs": 192, "batch_size": 384} | FROM_RULE,
    )
    start, result = compare(scenario, policies, 300, reference="start").values()
    assert result.collisions < start.collisions
    assert result.excess_cost < 0.7 * start.excess_cost
    assert result.difference < -3 * result.difference_ci95


@pytest.mark.slow
def test_learned_prices_keep_a_mediums_budget(tmp_path):
    scheduler = train(MIXED, tmp_path, steps=40_000, budgets=True, hyperparameters={"n_envs": 96})
    assert evaluate(MIXED, scheduler, 2000).transmissions[0] == pytest.approx(10, rel=0.06)
    assert "calibrated periodic" in scheduler.run["baselines"]


def test_a_run_says_when_a_baseline_is_better(tmp_path):
    scenario = network(60, [{"price": 15}, {"price": 30}], plant(1.0))
    train(scenario, tmp_path, steps=1, hyperparameters={"n_envs": 2, "learning_rate": 1e-9})
    with pytest.warns(RunWarning, match=r"the best baseline, \w+, is better than this scheduler"):
        load(tmp_path)


@pytest.mark.parametrize(
    ("cost", "words"), [(97, "scheduler beats"), (99, "not clearly beat"), (103, "is better")]
)
def test_a_verdict_needs_the_whole_interval(cost, words):
    verdict = {"rival": "aoi", "episodes": 9, "rival_excess_cost": 100, "difference_ci95": 2}
    assert words in verdict_text(verdict | {"excess_cost": cost})


@pytest.mark.parametrize(
    ("options", "message"),
    [({"algorithm": "dqn"}, "Use PPO or A2C"), ({"hyperparameters": {"start": "dvoi"}}, "jams")],
)
def test_what_cannot_work_on_a_medium_is_refused(tmp_path, options, message):
    with pytest.raises(UserError, match=message):
        train(MIXED, tmp_path, **options)


def test_a_run_on_a_measured_link_with_late_acknowledgements_loads(tmp_path):
    hop = {"price": 1, "measured": {"lost": [0, 0, 1, 1, 0, 0, 0, 1]}, "ack_delay": 3}
    scenario = network(12, [hop], plant(1.1))
    run = train(scenario, tmp_path, steps=500, hyperparameters={"n_envs": 16}).run
    assert {"loss", "pending", "doubt"} <= set(run["features"])
    loaded = evaluate(
        scenario, load(tmp_path), run["validation_episodes"], run["seeds"]["validation"]
    )
    assert (run["format"], loaded.excess_cost) == (3, run["best"]["cost"])


def test_a_run_is_refused_on_another_channel(tmp_path):
    train(MIXED, tmp_path, **TINY)
    for change in ({"backoff": 3}, {"burst": 3}, {"channel_state": "current"}):
        other = MIXED.replace(hops=[MIXED.hops[0].replace(**change), MIXED.hops[1]])
        with pytest.raises(UserError, match=next(iter(change))):
            load(tmp_path, other)
