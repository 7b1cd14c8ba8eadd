import copy
import itertools
import json

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dvoi_gym import SchedulingEnv, UserError, load_scenario
from tests.gym.envs.comparing import arrays_in, assert_identical, play
from tests.gym.simulator.agreement import assert_agreement
from tests.gym.strategies import builtin, chain, mixed, scalar_loop


def test_a_scenario_is_a_name_a_path_a_dict_or_a_scenario(tmp_path):
    path = tmp_path / "plant.json"
    path.write_text(json.dumps(builtin("fleet")))
    runs = []
    for source in ("fleet", path, str(path), builtin("fleet"), load_scenario("fleet")):
        env = gymnasium.make("dvoi_gym:dvoi/Custom-v0", scenario=source)
        runs.append([env.reset(seed=0), *play(env, 8)])
        assert_identical(runs[-1], runs[0])


def test_the_callers_arguments_are_neither_changed_nor_kept():
    def scenario():
        return chain(8, [1], scalar_loop(A=np.array([[1.2]])), price=1)

    given, options = scenario(), {"key": 1}
    env, untouched = SchedulingEnv(given), SchedulingEnv(scenario())
    assert_identical(given, scenario())
    given["loop"][0]["A"][:], given["hop"][0]["price"] = 9, 9
    assert_identical(env.reset(seed=0, options=options), untouched.reset(seed=0))
    assert_identical(play(env, 8), play(untouched, 8))
    assert options == {"key": 1}


@pytest.mark.parametrize("argument", ["reward", "action_type", "render_mode", "scenario"])
def test_a_wrong_argument_is_named(argument):
    with pytest.raises(UserError, match="nonsense"):
        SchedulingEnv(**{argument: "nonsense"})


def test_a_render_mode_that_nobody_asked_for_changes_nothing():
    plain, rendering = SchedulingEnv(), SchedulingEnv(render_mode="rgb_array")
    assert_identical(*([env.reset(seed=0), *play(env, 5)] for env in (plain, rendering)))
    assert plain.render() is None
    rendering.close()
    rendering.close()


@pytest.mark.parametrize("name", ["fleet", "mesh"])
def test_reset_gives_the_keys_and_types_of_step_with_zeros(name):
    def kinds(info):
        return {key: (type(value), value.dtype, value.shape) for key, value in info.items()}

    env = SchedulingEnv(name)
    env.reset(seed=0)
    stepped, (_, fresh) = play(env, 9)[-1][4], env.reset()
    assert kinds(fresh) == kinds(stepped)
    assert ("collisions" in fresh) == ("episode_collisions" in fresh) == (name == "mesh")
    assert [key for key, value in fresh.items() if value.any()] == ["dvoi"]
    assert isinstance(stepped["cost"], float)


def test_stored_results_are_not_changed_by_later_steps_and_share_nothing():
    env, stored, copies = SchedulingEnv(mixed(3)), [], []
    for call in 2 * [env.reset, *3 * [lambda: env.step(np.ones(7))]]:
        stored.append(call())
        copies.append(copy.deepcopy(stored[-1]))
    assert_identical(stored, copies)
    assert len({id(result[-1]) for result in stored}) == len(stored)
    for one, other in itertools.combinations(arrays_in(stored), 2):
        assert not np.shares_memory(one, other)


def test_writing_to_results_does_not_reach_the_episode():
    env, untouched = SchedulingEnv(mixed(6)), SchedulingEnv(mixed(6))
    result = env.reset(seed=0)
    untouched.reset(seed=0)
    for _ in range(6):
        for array in arrays_in(result):
            array[...] = 7
        result = env.step(np.ones(7))
        assert_identical(result, untouched.step(np.ones(7)))


@pytest.mark.parametrize("rate", [0, 0.3, 1])
def test_a_seed_fixes_the_luck_whatever_the_actions(rate):
    """The literal simulator's luck is drawn before any action is known."""
    assert_agreement(mixed(15), 8, np.random.default_rng(0).random((15, 7)) < rate)


def test_the_next_episode_does_not_depend_on_how_the_last_one_went():
    runs = []
    for steps in (0, 4, 9):
        env = SchedulingEnv(mixed(9))
        env.reset(seed=0)
        play(env, steps, seed=steps)
        runs.append([env.reset(), *play(env, 9)])
        assert_identical(runs[-1], runs[0])


def test_no_two_seeds_or_resets_share_an_episode():
    env, firsts = SchedulingEnv(), []
    for seed in (0, 1, 2, 2**32, 2**63, 2**64 - 1, 2**64, 2**64 + 1, 2**200):
        firsts += [env.reset(seed=seed)[0], *(env.reset()[0] for _ in range(3))]
    firsts += [SchedulingEnv().reset()[0] for _ in range(3)]
    assert len(np.unique(firsts, axis=0)) == len(firsts)


def test_a_numpy_integer_is_a_seed():
    env = SchedulingEnv()
    assert_identical(env.reset(seed=np.uint8(5)), env.reset(seed=5))


@pytest.mark.parametrize("seed", [-1, 1.5, "1", [1]])
def test_a_bad_seed_leaves_the_episode_as_it_was(seed):
    env = SchedulingEnv()
    env.reset(seed=0)
    untouched = copy.deepcopy(env)
    with pytest.raises(UserError, match="seed"):
        env.reset(seed=seed)
    assert_identical(*([*play(each, 3), each.reset()] for each in (env, untouched)))


def test_np_random_seed_replays_an_unseeded_run():
    env, replay = SchedulingEnv(), SchedulingEnv()
    run = [env.reset(), env.reset()]
    assert_identical([replay.reset(seed=env.np_random_seed), replay.reset()], run)


def test_a_generator_of_the_users_own_decides_the_episodes():
    def first_observation(seed):
        env = SchedulingEnv()
        env.reset(seed=0)
        env.np_random = np.random.default_rng(seed)
        return env.reset()[0]

    assert_array_equal(first_observation(1), first_observation(1))
    assert not np.array_equal(first_observation(1), first_observation(2))
