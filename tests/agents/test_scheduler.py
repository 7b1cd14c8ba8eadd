"""What any learned scheduler guarantees, whatever its weights."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import dvoi_baselines
from dvoi_agents import LearnedScheduler, pretrained
from dvoi_agents.scheduling import features as groups
from dvoi_agents.scheduling.view import View, Viewpoint
from dvoi_agents.training.envs import TrainingEnv
from dvoi_agents.training.policies import Bidder
from dvoi_gym import ObservationLayout, compare, evaluate, load_scenario
from dvoi_gym.evaluation.rollout import rollout
from dvoi_gym.simulator import Simulator

NAMES = ["pendulum", "scalar", "fleet", "congested"]
LOCAL, ALL = list(groups.LOCAL), list(groups.LOCAL | groups.ROUTE)


def observations_of(name):
    scenario = load_scenario(name)
    steps = rollout(Simulator(scenario, 4), dvoi_baselines.make("random", scenario), seed=1)
    return np.concatenate([out.observation for out in steps])


def features(name, observations, names):
    layout = ObservationLayout(name)
    view = View(Viewpoint(layout), observations, layout.gain_of(observations).T)
    return groups.values_of(names, view)


def new_bidder(scenario, inputs, spread):
    torch.manual_seed(0)
    bidder = Bidder(TrainingEnv(scenario, inputs, 1), False, None, [8, 5])
    for weights in bidder.parameters():
        weights.data += spread * torch.randn_like(weights)
    return bidder


def new_scheduler(name, inputs=LOCAL, spread=0.5):
    scenario = load_scenario(name)
    prices = np.array([scenario.hops[link.hop].price for link in scenario.links])
    return LearnedScheduler(scenario, new_bidder(scenario, inputs, spread).exported(), prices)


def reads_other_hops(scheduler, observations):
    actions = scheduler.predict(observations)[0]
    for hop in range(len(scheduler.scenario.hops)):
        own = scheduler.layout.hop_columns(hop)
        links = [link.hop == hop for link in scheduler.scenario.links]
        for changed in (np.roll(observations, 101, axis=0), np.full_like(observations, 78)):
            changed[:, own] = observations[:, own]
            if (scheduler.predict(changed)[0] != actions)[:, links].any():
                return True
    return False


@pytest.mark.parametrize("name", NAMES)
def test_only_a_centralised_scheduler_reads_other_hops(name):
    observations = observations_of(name)
    for scheduler in (pretrained(name), new_scheduler(name)):
        assert scheduler.information == "distributed"
        assert not reads_other_hops(scheduler, observations)
    for scheduler in (pretrained(name, centralised=True), new_scheduler(name, ALL)):
        assert scheduler.information == "centralised"
        assert reads_other_hops(scheduler, observations)


@pytest.mark.parametrize("name", NAMES)
def test_before_training_it_is_dvoi(name):
    observations = observations_of(name)
    np.testing.assert_array_equal(
        new_scheduler(name, spread=0).predict(observations)[0],
        dvoi_baselines.make("dvoi", name).predict(observations)[0],
    )


def test_local_features_ignore_the_sign_of_each_mismatch():
    layout, observations = ObservationLayout("fleet"), observations_of("fleet")
    flipped = observations.copy()
    for columns in layout.mismatch[::2]:
        flipped[:, columns] *= -1
    np.testing.assert_array_equal(
        *(features("fleet", each, LOCAL) for each in (flipped, observations))
    )


def test_a_route_feature_is_the_gain_of_the_summed_mismatches():
    layout, observations = ObservationLayout("scalar"), observations_of("scalar")
    total = layout.mismatch_of(observations, 0) + layout.mismatch_of(observations, 1)
    expected = np.log1p((total / layout.mismatch_scale[0])[:, 0] ** 2) / 2 - 0.5
    found = features("scalar", observations, ["gain_of_route"])[0]
    np.testing.assert_allclose(found, [expected] * 2, atol=1e-3)


@pytest.mark.parametrize("inputs", [LOCAL, ALL])
def test_numpy_computes_what_torch_trained(inputs):
    scenario = load_scenario("fleet")
    env, bidder = TrainingEnv(scenario, inputs, 1), new_bidder(scenario, inputs, 0.5)
    values = features("fleet", observations_of("fleet"), inputs)
    columns = np.zeros((values.shape[2], len(scenario.links), len(env.columns)), np.float32)
    columns[..., : len(inputs)], columns[..., env.columns.index("kind")] = values.T, env.kinds
    expected = bidder.actor(torch.tensor(columns).flatten(1)).detach().numpy()
    found = bidder.exported()(values, env.kinds)
    np.testing.assert_allclose(found.T, expected, atol=1e-5)


@pytest.mark.filterwarnings("error")
@given(st.integers(0, 2**32), st.floats(0.1, 79), st.booleans())
def test_any_observation_gives_requests_within_the_capacities(seed, size, centralised):
    scheduler = pretrained("congested", centralised)
    observations = np.random.default_rng(seed).uniform(0, size, (20, scheduler.layout.size))
    observations[:, 0] = 0.5
    actions = scheduler.predict(observations.astype(np.float32))[0]
    assert actions[:, ::2].sum(axis=1).max() <= 3
    assert actions[:, 1::2].sum(axis=1).max() <= 2


def test_one_observation_gives_its_row_of_a_batch():
    scheduler, observations = pretrained("congested"), observations_of("congested")[::20]
    singles = [scheduler.predict(observation)[0] for observation in observations]
    np.testing.assert_array_equal(singles, scheduler.predict(observations)[0])


def test_threads_change_nothing():
    scheduler = pretrained("scalar")
    assert evaluate("scalar", scheduler, 3000, workers=2) == evaluate(
        "scalar", scheduler, 3000, workers=1
    )


# Published costs as (learned at most, dVoI). Their difference has little sampling error.
@pytest.mark.parametrize(
    ("name", "centralised", "target", "dvoi"),
    [
        ("pendulum", False, 2280, 3324),
        ("pendulum", True, 2215, 3324),
        ("scalar", False, 769, 809.5),
        ("fleet", False, 6160, 7339),
        ("congested", False, 7730, 7795),
    ],
)
def test_pretrained_schedulers_reach_their_targets(name, centralised, target, dvoi):
    learned = pretrained(name, centralised)
    policies = {"learned": learned, "dvoi": dvoi_baselines.make("dvoi", name)}
    result = compare(name, policies, 2000, seed=9, reference="dvoi")["learned"]
    assert result.difference < target - dvoi + result.difference_ci95
    assert result.total_cost == pytest.approx(
        result.floor + result.excess_cost, abs=2 * result.total_ci95
    )
