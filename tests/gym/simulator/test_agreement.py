"""The product against the literal simulator, step by step and on the same noise."""

import numpy as np
import pytest
from hypothesis import given, settings

from tests.gym import strategies
from tests.gym.simulator.agreement import assert_agreement
from tests.gym.strategies import chain, random_loop, scalar_loop

RNG = np.random.default_rng(1)
PLANT = random_loop(RNG, "plant", 3, 2, 2)
ESTIMATING = PLANT | {"inputs": "estimated"}

CORNERS = {
    "one step": chain(1, [1], PLANT),
    "one step, instant hop": chain(1, [0], PLANT),
    "instant hop": chain(12, [0], PLANT, loss=0.3),
    "instant hop behind a slow one": chain(12, [3, 0], PLANT),
    "first arrival in the last step": chain(5, [2, 2], PLANT),
    "delay equal to the horizon": chain(4, [2, 2], PLANT),
    "delay beyond the horizon": chain(4, [9, 1], PLANT, ESTIMATING | {"name": "other"}),
    "everything lost": chain(12, [1, 1], PLANT, loss=1),
    "more hops than states": chain(24, [1] * 9, scalar_loop()),
    "more inputs than states and outputs": chain(12, [1], random_loop(RNG, "wide", 1, 6, 1)),
    "more outputs than states": chain(12, [2], random_loop(RNG, "tall", 1, 1, 6)),
    "twelve states": chain(12, [1, 2], random_loop(RNG, "large", 12, 3, 4)),
    "no process noise": chain(12, [1, 1], PLANT | {"W": 0}),
    "no uncertainty": chain(12, [1, 1], PLANT | {"W": 0, "x0_cov": 0}),
    "deadbeat plant": chain(12, [1, 0], scalar_loop(A=0)),
    "crowded hops": chain(12, [1, 1], scalar_loop(count=11), capacity=3, loss=0.2),
    "capacity to spare": chain(12, [1], scalar_loop(count=2), capacity=5),
    "unused hop": chain(12, [1, 2, 1], scalar_loop(route=["hop2", "hop0"]), price=2),
    "like plants on unlike routes": chain(
        12,
        [1, 2],
        ESTIMATING,
        ESTIMATING | {"name": "short", "route": ["hop1"]},
        ESTIMATING | {"name": "timid", "Re": 50},
        PLANT | {"name": "knowing", "route": ["hop1", "hop0"]},
    ),
    "a little of everything": strategies.mixed(30),
}


@settings(max_examples=120)
@given(strategies.scenarios(), strategies.seeds)
def test_generated_scenarios(scenario, seed):
    assert_agreement(scenario, seed)


@pytest.mark.parametrize("name", strategies.BUILTINS)
def test_builtin_scenarios(name):
    assert_agreement(strategies.builtin(name), seed=3)


@pytest.mark.parametrize("name", CORNERS)
def test_corner_cases(name):
    assert_agreement(CORNERS[name], seed=4)
