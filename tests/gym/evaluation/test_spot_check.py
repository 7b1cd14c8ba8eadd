import random
import re
import threading
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dvoi_agents
from dvoi_gym import ObservationLayout, Scheduler, compare, evaluate, load_scenario
from tests.gym.policies import GainAbovePrice

pytestmark = pytest.mark.filterwarnings("error")


def blamed(scenario, policy, *arguments, **options):
    """The link and the column that the warning names."""
    with pytest.warns(UserWarning, match="counts as centralised") as caught:
        result = evaluate(scenario, policy, *arguments, **options)
    assert (result.information, len(caught), caught[0].filename) == ("centralised", 1, __file__)
    link, column = re.search(r"link '(.*?)'.*column \d+, '(.*?)'", str(caught[0].message)).groups()
    return link, column


class Claiming(Scheduler):
    information = "distributed"

    def __init__(self, scenario, rule):
        super().__init__(scenario)
        self.rule, self.rng, self.memory = rule, np.random.default_rng(5), None

    def decide(self, observations):
        return self.rule(self, observations, self.layout.gain_of(observations))


def test_the_mislabelled_centralised_scheduler_is_caught_whatever_the_workers():
    policy = dvoi_agents.pretrained("scalar", centralised=True)
    honest = evaluate("scalar", policy)
    policy.information = "distributed"
    (found,) = {blamed("scalar", policy, 6000, workers=workers) for workers in (1, 3)}
    assert {found[0].split("/")[1], re.split("[/.]", found[1])[1]} == {"uplink", "downlink"}
    with pytest.warns(UserWarning, match="policy 'mine' claims"):
        assert compare("scalar", {"mine": policy})["mine"] == honest
    assert honest.excess_cost == pytest.approx(666, abs=2 * honest.excess_ci95)


@pytest.mark.parametrize(("radios", "episodes"), [(None, 1), (None, 50), (1000, 4)])
def test_ranking_the_radios_is_centralised(radios, episodes):
    scenario = load_scenario("aloha").replace(horizon=30)
    if radios:
        scenario = scenario.replace(loops=[scenario.loop_tables[0].replace(count=radios)])
    policy = Claiming(scenario, lambda _, __, gains: gains == gains.max(axis=1, keepdims=True))
    link, column = blamed(scenario, policy, episodes)
    assert column.endswith(".gain")
    assert column != f"{link}.gain"


@given(st.sampled_from(["scalar", "fleet", "mesh", "fading"]), st.data())
def test_one_link_that_reads_one_column_is_judged_by_readable_columns(name, data):
    scenario = load_scenario(name).replace(horizon=12)
    layout = ObservationLayout(scenario)
    link = data.draw(st.integers(0, len(scenario.links) - 1))
    sensors = [index for index, each in enumerate(scenario.links) if each.position == 0]
    column = layout.mismatch[data.draw(st.sampled_from(sensors))].start

    def rule(_, observations, gains):
        requests = gains > 1
        requests[:, link] = np.sin(1000 * observations[:, column]) >= 0
        return requests

    policy = Claiming(scenario, rule)
    if column in layout.readable_columns(link):
        assert evaluate(scenario, policy, 40).information == "distributed"
    else:
        expected = (scenario.links[link].name, layout.names[column])
        assert blamed(scenario, policy, 40) == expected


def test_a_leak_through_memory_is_caught():
    def rule(self, observations, gains):
        requests, before, self.memory = gains > 5, self.memory, gains[:, 0]
        if self.layout.step_of(observations)[0]:
            requests[:, 1] = before > 5
        return requests

    link, column = blamed("scalar", Claiming("scalar", rule), 50)
    assert (link.split("/")[1], column.split("/")[1]) == ("downlink", "uplink.gain")


@pytest.mark.parametrize("draw", [lambda s, n: s.rng.random(n), lambda _, n: np.random.random(n)])
def test_a_leak_that_only_shifts_a_probability_is_caught(draw):
    def rule(self, _, gains):
        return draw(self, gains.shape) < np.where(gains[:, ::-1] > 5, 0.9, 0.4)

    np.random.seed(0)
    assert blamed("scalar", Claiming("scalar", rule))[1].endswith(".gain")


def summed_gains(self, observations, gains):
    fresh = self.layout.step_of(observations)[0] == 0
    self.memory = gains if fresh else self.memory / 2 + gains
    return self.memory > 20


def memory_of_one_size(self, _, gains):
    if self.memory is None:
        self.memory = np.zeros_like(gains)
    self.memory += gains - self.memory / 2
    return self.memory > 20


def draws_only_when_worth_it(self, _, gains):
    """Another link's gain thus shifts which number this link gets."""
    requests = gains > 5
    requests[requests] = self.rng.random(requests.sum()) < 0.6
    return requests


def python_draws(_, __, gains):
    return np.array([[gain > 5 and random.random() < 0.6 for gain in row] for row in gains])


def uncopyable(scenario):
    policy = Claiming(scenario, summed_gains)
    policy.lock = threading.Lock()
    return policy


class Counting:
    information = "distributed"

    def __init__(self, scenario):
        self.layout = ObservationLayout(scenario)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        total = self.layout.gain_of(observation) + (0 if state is None else state)
        return total > 20, np.where(total > 20, 0, total)


RULES = [
    summed_gains,
    memory_of_one_size,
    draws_only_when_worth_it,
    python_draws,
    lambda self, _, gains: self.rng.random(gains.shape) < gains / (gains + 9),
    lambda _, __, gains: np.random.binomial(1, gains / (gains + 9)),
    lambda _, __, gains: gains > 9 * np.random.random(),
]
HONEST = [GainAbovePrice, Counting, uncopyable, *(lambda s, r=r: Claiming(s, r) for r in RULES)]


@pytest.mark.parametrize("name", ["scalar", "mesh"])
@pytest.mark.parametrize("make", HONEST)
def test_an_honest_policy_passes_and_runs_as_if_it_were_not_checked(make, name):
    scenario, outcomes = load_scenario(name).replace(horizon=15), []
    for information in ("distributed", "centralised"):
        policy = make(scenario)
        policy.information = information
        random.seed(1), np.random.seed(1)
        results = [evaluate(scenario, policy, 30, seed) for seed in range(3)]
        assert {result.information for result in results} == {information}
        unlabelled = [replace(result, information=None) for result in results]
        outcomes.append((unlabelled, random.random(), np.random.random()))
    assert outcomes[0] == outcomes[1]


def test_draws_that_nothing_can_repeat_are_not_taken_for_a_leak():
    hidden = np.random.default_rng(0)
    policy = Claiming("scalar", lambda _, __, gains: hidden.random(gains.shape) < 0.7)
    for seed in range(20):
        assert evaluate("scalar", policy, 3, seed).information == "distributed"


@pytest.mark.parametrize("horizon", [1, 2, 3])
def test_the_shortest_horizons_are_checked(horizon):
    scenario = load_scenario("aloha").replace(horizon=horizon)
    coin = ObservationLayout(scenario).radio[0].coin
    policy = Claiming(scenario, lambda _, rows, gains: (gains >= 0) & (rows[:, [coin]] > 0.5))
    assert blamed(scenario, policy, 20)[1].endswith(".coin")


def test_a_policy_that_cannot_be_replayed_keeps_its_score_with_a_warning():
    scenario, steps = load_scenario("scalar"), iter(range(100))

    def rule(self, observations, gains):
        assert self.layout.step_of(observations)[0] == next(steps, None)
        return gains > 5

    with warnings.catch_warnings(record=True, action="always") as caught:
        result = evaluate(scenario, Claiming(scenario, rule), 5)
    assert "could not be checked" in str(caught[0].message)
    assert result == evaluate(scenario, Claiming(scenario, lambda _, __, gains: gains > 5), 5)
