"""The baselines and the bound on every kind of plant."""

import numpy as np
import pytest

from dvoi_baselines import lower_bound, make
from dvoi_gym import compare, evaluate
from tests.baselines.cases import WITHOUT_MEMORY, assert_simulation_agrees, network, plant
from tests.gym.strategies import PLANT_KINDS, loop_of_kinds

pytestmark = pytest.mark.filterwarnings("error")

WALK = {"name": "walk", "A": 1, "W": 1}


def test_the_exact_cost_of_periodic_holds_for_every_kind_of_plant():
    rng = np.random.default_rng(0)
    loops = [loop_of_kinds(rng, kind, [kind]) for kind in PLANT_KINDS]
    loops.append(loop_of_kinds(rng, "large", ["no B", "no C and no V", "G"], n=24))
    for loop in loops:
        assert_simulation_agrees(make("periodic", network(12, [{"price": 3}], loop)))


@pytest.mark.parametrize(
    "loop",
    [
        WALK | {"inputs": "estimated"},
        WALK | {"W": 0, "x0_cov": 3},
        plant(1.1, G=2, N=0.2, D=1, V=0),
    ],
    ids=["estimation", "news only at first", "G, N and D"],
)
def test_the_optimum_is_met_and_bounded(loop):
    scenario = network(15, [{"price": 4}, {"price": 1}], loop)
    optimal, bound = make("optimal", scenario), lower_bound(scenario)
    assert_simulation_agrees(optimal)
    assert 0.97 * optimal.expected_excess_cost < bound.value
    assert bound.value < optimal.expected_excess_cost + 2 * bound.ci95 + 1e-3


def test_the_tuned_threshold_finds_the_optimum_of_estimation():
    scenario = network(15, [{"price": 6}], WALK)
    policies = {name: make(name, scenario) for name in ("dvoi", "threshold", "optimal")}
    cost = {name: each.excess_cost for name, each in compare(scenario, policies, 2000).items()}
    assert cost["threshold"] == pytest.approx(cost["optimal"], rel=0.01)
    assert cost["threshold"] < cost["dvoi"]


def test_where_no_packet_can_matter_nobody_sends():
    loops = [WALK | {"Q": 0}, WALK | {"name": "still", "W": 0}, plant(1, B=0)]
    scenario = network(4, [{"price": 1}], *loops, plant(1, "blind", C=0, V=0))
    for name in set(WITHOUT_MEMORY) - {"always", "random"}:
        assert evaluate(scenario, make(name, scenario), 20).excess_cost == 0
    assert lower_bound(scenario).value == 0
