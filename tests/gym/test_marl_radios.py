"""A PettingZoo agent on a medium sees what its radio may, and no option shows it more."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo.test import parallel_api_test, parallel_seed_test

from dvoi_gym import UserError, load_scenario
from dvoi_gym.marl import parallel_env
from tests.gym import literal, strategies
from tests.gym.draws import luck_of
from tests.gym.simulator.agreement import expected_observation, random_actions
from tests.gym.strategies import builtin, chain, radios, scalar_loop

HEARD = ["admitted", "collisions", "collision_run", "silent_run", "mean_collisions"]


def seen(env, agent):
    return [env.layout.names[column] for column in env.columns[agent]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", strategies.RADIO_BUILTINS)
def test_pettingzoo_parallel_api_and_seed_tests_pass(name):
    parallel_api_test(parallel_env(builtin(name, horizon=12)))
    parallel_seed_test(lambda: parallel_env(builtin(name, horizon=12), reward_scope="loop"))


def test_the_columns_of_a_radio_on_mesh():
    own = [
        "gain",
        "age",
        "lag",
        "mismatch[0]",
        "failures",
        "coin",
        "loss",
        "belief[0]",
        "belief[1]",
    ]
    assert seen(parallel_env("mesh"), "remote-2/near") == [
        *("time", "steps_left"),
        *(f"remote-2/near.{name}" for name in own),
        *(f"far.{name}" for name in HEARD),
    ]


@given(
    strategies.scenarios(channels=True),
    st.sampled_from(["link", "hop"]),
    st.sampled_from(["own", "hop"]),
)
def test_every_agent_sees_exactly_what_it_may_or_the_options_are_refused(scenario, agent_per, view):
    hops = {hop.name: hop for hop in literal.Network(scenario).hops}
    links = [link.name for link in load_scenario(scenario).links]
    hop_of = {link: hops[link.split("/")[1]] for link in links}
    on_media = [hop.name for hop in hop_of.values() if hop.medium]
    one_agent_for_two_radios = agent_per == "hop" and len(set(on_media)) < len(on_media)
    if one_agent_for_two_radios or (view == "hop" and len(on_media) == len(links)):
        with pytest.raises(UserError, match=r"radio.*Use (agent_per='link'|view='own')"):
            parallel_env(scenario, agent_per=agent_per, view=view)
        return

    env = parallel_env(scenario, agent_per=agent_per, view=view)
    for agent, own in env.links.items():
        hop = hop_of[links[own[0]]]
        readable = [links[own[0]]]
        if not hop.medium and "hop" in (agent_per, view):
            readable = [link for link in links if hop_of[link] is hop]
        allowed = [name for name in env.layout.names if name.split(".")[0] in readable]
        allowed += [f"{hop.medium}.{name}" for name in HEARD if hop.medium]
        assert sorted(seen(env, agent)) == sorted(["time", "steps_left", *allowed])


@pytest.mark.parametrize("view", ["own", "hop"])
def test_what_an_agent_is_handed_holds_the_literal_simulators_values(view):
    network, env = literal.Network(radios(15)), parallel_env(radios(15), view=view)
    episode = literal.Episode(network, luck_of(network, 2))
    observations, _ = env.reset(seed=2)
    for action in random_actions(network, 0):
        whole = dict(zip(env.layout.names, expected_observation(env.layout, episode), strict=True))
        for agent, observation in observations.items():
            expected = [whole[name] for name in seen(env, agent)]
            assert_allclose(observation, expected, rtol=1e-6, atol=1e-5)
        observations = env.step(dict(zip(env.agents, action.astype(int), strict=True)))[0]
        episode.step(action)


@pytest.mark.parametrize("view", ["own", "hop"])
def test_a_radio_cannot_tell_its_neighbours_plants_or_who_was_heard(view):
    def views(rival, speaker):
        loops = [scalar_loop("own"), scalar_loop("rival", count=2, **rival)]
        scenario = chain(20, [1, 1], *loops, loss=0.2, burst=3)
        scenario["hop"][0] |= {"backoff": 1}
        env = parallel_env(scenario, view=view)
        env.reset(seed=0)
        history = []
        for own, other in np.random.default_rng(0).integers(2, size=(20, 2)):
            actions = dict.fromkeys(env.agents, 0) | {"own/hop0": own, f"{speaker}/hop0": other}
            history.append(env.step(actions)[0]["own/hop0"])
        return history

    assert_array_equal(views({}, "rival-1"), views({"A": 0.3, "W": 50}, "rival-2"))
