"""Training that starts from `splitting` or `periodic`, and gives a scheduler with memory."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from stable_baselines3.common.logger import Logger

from dvoi_agents import LearnedScheduler, RunWarning, load, train
from dvoi_agents.scheduling.features import features_for
from dvoi_agents.training.learner import Learner, isolated
from dvoi_agents.training.settings import Settings
from dvoi_agents.training.start import baseline, start_of
from dvoi_gym import SchedulingEnv, SchedulingVectorEnv, UserError, compare, evaluate
from tests.baselines.cases import network, plant

RADIOS = 16
WALKS = network(30, [{"price": 2, "backoff": 1, "budget": 12}], plant(1.0, count=RADIOS))
# A bursty collision channel with late acknowledgements, then a scheduled hop.
MIXED = network(
    24,
    [
        {"price": 0.3, "backoff": 1, "loss": 0.1, "burst": 2, "ack_delay": 2},
        {"price": 0.3, "capacity": 1, "loss": 0.1},
    ],
    plant(1.0, count=8),
)
TINY = {"steps": 1500, "hyperparameters": {"n_envs": 48}}

pytestmark = [
    pytest.mark.usefixtures("quick_tuning"),
    pytest.mark.filterwarnings("ignore::dvoi_agents.RunWarning"),
]


def learner_for(scenario, start="splitting", spread=0.0, **changes):
    with isolated():
        settings = Settings.derived(
            scenario, hyperparameters={"start": start, "n_envs": 128} | changes
        )
        learner = Learner(scenario, settings, features_for(scenario, False, start))
        for weights in learner.bidder.parameters():
            weights.data += spread * torch.randn_like(weights)
    return learner


def scheduler_for(*arguments, **options):
    learner = learner_for(*arguments, **options)
    return learner.snapshot()(learner.prices)


@pytest.mark.parametrize("start", ["splitting", "periodic"])
@pytest.mark.parametrize("scenario", [WALKS, MIXED])
def test_before_training_it_is_its_baseline(scenario, start):
    assert not any(baseline("splitting", scenario).timetabled)
    policies = scheduler_for(scenario, start), baseline(start, scenario)
    ours, its = (evaluate(scenario, each, 30) for each in policies)
    assert (ours.excess_cost, ours.transmissions) == (its.excess_cost, its.transmissions)


@pytest.mark.parametrize("start", ["splitting", "periodic"])
def test_any_weights_keep_it_distributed(start):
    result = evaluate(MIXED, scheduler_for(MIXED, start, spread=0.4), 64)
    assert result.excess_cost != evaluate(MIXED, baseline(start, MIXED), 64).excess_cost
    assert (result.information, result.caveats) == ("distributed", ())


def test_it_does_what_was_likeliest_in_training():
    learner = learner_for(WALKS, spread=0.4)
    learner.set_scale(learner.prices)
    env, rows, moves = learner.env, learner.env.reset(), set()
    state = None
    for _ in range(2 * WALKS.horizon):
        with torch.no_grad():
            bits = learner.bidder.forward_actor(torch.tensor(rows)).numpy() > 0
        seen, rows = env._observations.copy(), env.step(bits)[0]
        if state is not None or not seen[0, 0]:
            expected, state = env.scheduler.predict(seen[0], state)
            np.testing.assert_array_equal(env.batch.simulator.last_actions[0], expected)
            moves.add(tuple(bits[0, RADIOS:]))
    assert len(moves) > 1


def test_a_window_that_is_too_wide_is_narrowed(monkeypatch):
    """Radios that always request collide in every window of two places."""
    scenario = network(30, [{"price": 5, "backoff": 1}], plant(1.0, count=4))
    start = start_of(scenario, Settings.derived(scenario, hyperparameters={"start": "periodic"}))
    start.guide["setting"] |= {"size": [2] * 4, "timetabled": [0] * 4}
    monkeypatch.setattr("dvoi_agents.training.learner.start_of", lambda *_: start)
    learner = learner_for(scenario, n_envs=512, learning_rate=0.02)
    learner.bidder.actor.requires_grad_(False)  # so that only the window can help
    with isolated():
        learner.set_scale(learner.prices)
        learner.model.set_logger(Logger(None, []))
        learner.learn(1, 8 * learner.rollout, lambda _: None)
    policies = {
        "start": learner.untrained(learner.prices),
        "learned": learner.snapshot()(learner.prices),
    }
    result = compare(scenario, policies, 50, reference="start")["learned"]
    assert result.collisions < 1
    assert result.difference < -3 * result.difference_ci95


def returns_of(act, seed):
    """As released programs run a scheduler: without its state."""
    env, total = SchedulingEnv(WALKS), 0.0
    observation, _ = env.reset(seed=seed)
    for _ in range(WALKS.horizon):
        observation, reward, *_ = env.step(act(observation))
        total += reward
    return total


@pytest.mark.filterwarnings("error")
def test_a_program_that_drops_the_state_gets_the_same_cost():
    scheduler, carried = scheduler_for(WALKS, spread=0.2), [None]
    assert isinstance(scheduler, LearnedScheduler)

    def carrying(observation):
        requests, carried[0] = scheduler.predict(observation, carried[0])
        return requests

    def asking_twice(observation):
        scheduler.predict(observation)[0][:] = 1
        return scheduler.predict(observation)[0]

    expected = [returns_of(carrying, seed) for seed in range(4)]
    for act in (asking_twice, lambda observation: scheduler.decide(observation[None])[0]):
        with ThreadPoolExecutor(2) as pool:
            assert list(pool.map(returns_of, [act] * 4, range(4))) == expected
    copy = pickle.loads(pickle.dumps(scheduler))
    assert returns_of(lambda observation: copy.predict(observation)[0], 0) == expected[0]


@pytest.mark.filterwarnings("error")
def test_steps_out_of_order_get_a_warning_and_the_timetable():
    scheduler, env = scheduler_for(WALKS), SchedulingVectorEnv(3, WALKS)
    seen = [env.reset(seed=0)[0], *(env.step(np.zeros((3, RADIOS)))[0] for _ in range(5))]
    scheduler.decide(seen[0])
    for observations in (seen[2], seen[1][:2], np.concatenate(seen)):
        with pytest.warns(UserWarning, match=r"has memory.*as `periodic` would"):
            requests = scheduler.decide(observations)
        np.testing.assert_array_equal(requests, baseline("periodic", WALKS).decide(observations))
    scheduler.decide(seen[1])  # those questions left the episode alone


def test_a_run_starts_from_the_best_baseline_and_keeps_it(tmp_path, monkeypatch):
    run = train(WALKS, tmp_path, **TINY).run
    assert (run["format"], run["settings"]["hyperparameters"]["start"]) == (3, "splitting")
    assert run["history"][0]["cost"] == run["baselines"]["splitting"]

    retuned = start_of(WALKS, learner_for(WALKS, "periodic").settings)
    monkeypatch.setattr("dvoi_agents.training.learner.start_of", lambda *_: retuned)
    longer = train(WALKS, tmp_path, steps=2500, resume=True).run
    assert (longer["guide"], longer["history"][:2]) == (run["guide"], run["history"])
    episodes, seed = longer["validation_episodes"], longer["seeds"]["validation"]
    assert evaluate(WALKS, load(tmp_path), episodes, seed).excess_cost == longer["best"]["cost"]
    with pytest.warns(RunWarning, match="horizon is 50"):
        later = load(tmp_path, WALKS.replace(horizon=50))
    assert (
        evaluate(later.scenario, later, 4).transmissions[0] > 1.3 * run["best"]["transmissions"][0]
    )


def test_unstable_plants_with_carrier_sensing_start_from_periodic(tmp_path):
    scenario = network(30, [{"price": 0.1, "backoff": 2}], plant(1.4, count=4))
    run = train(scenario, tmp_path, algorithm="a2c", **TINY).run
    assert run["settings"]["hyperparameters"]["start"] == "periodic"
    assert run["best"]["cost"] <= min(run["baselines"].values())


@pytest.mark.parametrize("start", ["splitting", "periodic"])
def test_learned_prices_meet_a_budget(tmp_path, start):
    changes = {"start": start, "n_envs": 48}
    scheduler = train(WALKS, tmp_path, steps=1, budgets=True, hyperparameters=changes)
    assert evaluate(WALKS, scheduler, 500).transmissions[0] == pytest.approx(12, rel=0.15)


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        (WALKS, {"centralised": True}, "only for a distributed run on a medium"),
        ("fading", {}, "only for a distributed run on a medium"),
        (network(9, [{"backoff": 2}], plant(1.0, count=2)), {}, "needs backoff = 1"),
    ],
)
def test_a_start_that_does_not_apply_is_refused(tmp_path, scenario, options, message):
    with pytest.raises(UserError, match=message):
        train(scenario, tmp_path, hyperparameters={"start": "splitting"}, **options)
    assert not any(tmp_path.iterdir())
