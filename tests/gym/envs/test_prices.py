import pickle

import gymnasium
import numpy as np
import pytest

from dvoi_gym import SchedulingEnv, SchedulingVectorEnv, UserError, load_scenario
from dvoi_gym.marl import parallel_env
from dvoi_gym.wrappers import BoundedReward
from tests.gym.envs.comparing import assert_identical, play

SHORT = load_scenario("mesh").replace(horizon=4)
PRICES = [0, 30, 700]
CHANGED = SHORT.with_prices(PRICES)


def single(scenario):
    return gymnasium.make("dvoi/Custom-v0", scenario=scenario)


def native(scenario):
    return BoundedReward(gymnasium.make_vec("dvoi/Custom-v0", 2, scenario=scenario), 1e4)


def looped(scenario):
    return gymnasium.make_vec("dvoi/Custom-v0", 2, "sync", scenario=scenario)


@pytest.mark.parametrize(
    ("make", "change"),
    [
        (single, lambda env: env.unwrapped.set_prices(PRICES)),
        (single, lambda env: env.set_wrapper_attr("scenario", CHANGED)),
        (native, lambda env: env.set_prices(np.array(PRICES))),
        (native, lambda env: env.call("set_prices", PRICES)),
        (native, lambda env: env.set_attr("scenario", CHANGED)),
        (looped, lambda env: env.call("set_prices", PRICES)),
        (looped, lambda env: env.set_attr("scenario", CHANGED)),
    ],
)
def test_from_the_next_step_it_is_an_environment_made_at_the_new_prices(make, change):
    changed, fresh = make(SHORT), make(CHANGED)
    for env in (changed, fresh):
        env.reset(seed=0)
        play(env, 2)
    change(changed)
    assert_identical(*([*play(env, 2), env.reset(), *play(env, 4)] for env in (changed, fresh)))


def test_new_prices_are_read_back_and_copied_and_reach_no_other_environment():
    env, other = SchedulingEnv(), SchedulingEnv()
    env.set_prices([1, 2])
    bills = []
    for each in (env, pickle.loads(pickle.dumps(env)), other, SchedulingEnv()):
        each.reset(seed=0)
        bills.append(each.step([1, 1])[4]["communication_cost"])
        assert bills[-1] == sum(hop.price for hop in each.scenario.hops)
        assert each.layout.prices.sum() == bills[-1]
    assert bills == [3, 3, 45, 45]


def test_pettingzoo_agents_pay_the_new_prices():
    env = parallel_env(reward_scope="loop")
    env.reset(seed=0)
    env.unwrapped.set_prices([1, 2])
    _, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, 1))
    for agent, info in infos.items():
        assert rewards[agent] == pytest.approx(-3 - info["staleness_cost"])
    assert [hop.price for hop in env.scenario.hops] == [1, 2]
    assert env.layout.prices.tolist() == [1, 2]


@pytest.mark.parametrize("kind", [SchedulingEnv, SchedulingVectorEnv])
def test_a_change_that_is_refused_changes_nothing(kind):
    env, untouched = kind(scenario=SHORT), kind(scenario=SHORT)
    for prices in ([1, 2], 5, [1, 2, -3], [1, 2, np.nan]):
        with pytest.raises(UserError, match="price"):
            env.set_prices(prices)
    for scenario in ("scalar", CHANGED.replace(horizon=5)):
        with pytest.raises(UserError, match="make a new environment"):
            env.scenario = scenario
    with pytest.raises(AttributeError):
        env.layout = None
    assert env.scenario == SHORT
    assert_identical(*([each.reset(seed=0), *play(each, 4)] for each in (env, untouched)))
