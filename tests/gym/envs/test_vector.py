import copy
import itertools
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers.vector import NormalizeObservation, RecordEpisodeStatistics
from hypothesis import given, settings
from hypothesis import strategies as st

from dvoi_gym import SchedulingEnv, SchedulingVectorEnv, UserError, load_scenario
from tests.gym import strategies
from tests.gym.envs.comparing import arrays_in, assert_identical, play
from tests.gym.strategies import chain, mixed, radios, scalar_loop

ACTION_TYPES = ["multibinary", "multidiscrete", "discrete"]

CHANNELS = {name: strategies.builtin(name, horizon=4) for name in strategies.RADIO_BUILTINS} | {
    "radios": radios(4),
    "many slots": chain(4, [1], scalar_loop(count=30), backoff=40, capacity=10),
}

every_mode = pytest.mark.parametrize("mode", AutoresetMode, ids=lambda mode: mode.name)


def twins(size, scenario, mode=AutoresetMode.NEXT_STEP, **options):
    scenario = load_scenario(scenario)
    makers = size * [lambda: SchedulingEnv(scenario, **options)]
    return (
        SchedulingVectorEnv(size, scenario, autoreset_mode=mode, **options),
        SyncVectorEnv(makers, autoreset_mode=mode),
    )


def drive(env, steps, seed, interruptions=0.0):
    """Yield the results of a run, with resets of random sub-environments now and then."""
    rng, size = np.random.default_rng(seed), env.num_envs
    env.action_space.seed(seed)
    yield env.reset(seed=seed)
    for _ in range(steps):
        result = env.step(env.action_space.sample())
        mask = rng.random(size) < (0.4 if rng.random() < interruptions else 0)
        if env.metadata["autoreset_mode"] is AutoresetMode.DISABLED:
            mask |= result[2] | result[3]
        yield result
        if mask.any():
            some = [index if rng.random() < 0.5 else None for index in range(size)]
            seeds = [None, 1000, some][rng.integers(3)]
            yield env.reset(seed=seeds, options={"reset_mask": mask})


@every_mode
@pytest.mark.parametrize("action_type", ACTION_TYPES)
@pytest.mark.parametrize("interruptions", [0, 0.3], ids=["in step", "out of step"])
def test_equals_the_synchronous_form_across_episode_ends(mode, action_type, interruptions):
    native, looped = twins(5, mixed(4), mode, action_type=action_type)
    for space in ("action", "observation", "single_action", "single_observation"):
        assert getattr(native, f"{space}_space") == getattr(looped, f"{space}_space")
    assert_identical(*(list(drive(env, 40, 0, interruptions)) for env in (native, looped)))


@every_mode
@pytest.mark.parametrize(("size", "interruptions"), [(1, 0.3), (129, 0), (301, 0.25)])
def test_batches_that_do_not_fill_their_tiles(mode, size, interruptions):
    envs = twins(size, mixed(4), mode, reward="total")
    assert_identical(*(list(drive(env, 11, 1, interruptions)) for env in envs))


@every_mode
@pytest.mark.parametrize("limit", [1, 3, 4, 5, -1])
@pytest.mark.parametrize("interruptions", [0, 0.3], ids=["in step", "out of step"])
def test_max_episode_steps_truncates_as_time_limit_does(mode, limit, interruptions):
    scenario = load_scenario("mesh").replace(horizon=4)
    options = {"scenario": scenario, "max_episode_steps": limit, "disable_env_checker": True}
    native = gymnasium.make_vec("dvoi/Custom-v0", 3, autoreset_mode=mode, **options)
    looped = gymnasium.make_vec("dvoi/Custom-v0", 3, "sync", {"autoreset_mode": mode}, **options)
    assert_identical(*(list(drive(env, 20, 0, interruptions)) for env in (native, looped)))


@given(strategies.scenarios(), st.sampled_from(AutoresetMode), st.integers(1, 19), strategies.seeds)
def test_generated_scenarios(scenario, mode, size, seed):
    steps = scenario["horizon"] + 4
    assert_identical(*(list(drive(env, steps, seed, 0.1)) for env in twins(size, scenario, mode)))


@every_mode
@pytest.mark.parametrize("name", CHANNELS)
@pytest.mark.parametrize(("size", "steps"), [(5, 30), (131, 9)])
def test_random_access_and_fading_with_partial_resets(mode, name, size, steps):
    envs = twins(size, CHANNELS[name], mode)
    assert_identical(*(list(drive(env, steps, 1, 0.25)) for env in envs))


@settings(max_examples=20)
@given(
    strategies.scenarios(channels=True),
    st.sampled_from(AutoresetMode),
    st.integers(1, 19),
    strategies.seeds,
)
def test_generated_scenarios_with_random_access_and_fading(scenario, mode, size, seed):
    steps = scenario["horizon"] + 4
    assert_identical(*(list(drive(env, steps, seed, 0.1)) for env in twins(size, scenario, mode)))


@every_mode
def test_some_lanes_diverge_and_start_afresh(mode):
    envs = twins(9, chain(12, [1], scalar_loop(A=100), loss=0.5), mode)
    native, looped = (list(drive(env, 40, 0, 0.1)) for env in envs)
    assert_identical(native, looped)
    assert any(0 < np.sum(result[-1].get("diverged", 0)) < 9 for result in native)


@pytest.mark.parametrize("seed", [0, 2**63 - 2, 2**64 - 2, 2**100])
def test_sub_environment_i_under_seed_s_is_a_single_one_under_s_plus_i(seed):
    observations, _ = SchedulingVectorEnv(4).reset(seed=seed)
    singles = [SchedulingEnv().reset(seed=seed + index)[0] for index in range(4)]
    assert_identical(observations, np.array(singles))


def test_seeds_may_be_numpy_integers_or_arrays():
    env = SchedulingVectorEnv(3)
    for seed in (np.uint8(254), np.array(254), np.arange(254, 257), (254, 255, 256)):
        assert_identical(env.reset(seed=seed), env.reset(seed=254))


def test_unseeded_sub_environments_all_differ():
    observations = np.vstack([SchedulingVectorEnv(50).reset()[0] for _ in range(2)])
    assert len(np.unique(observations, axis=0)) == 100


def test_np_random_seed_replays_an_unseeded_run():
    env, replay = SchedulingVectorEnv(3), SchedulingVectorEnv(3)
    run = [env.reset(), env.reset()]
    assert_identical([replay.reset(seed=env.np_random_seed), replay.reset()], run)


@pytest.mark.parametrize("earlier", [[], [None], [0, None], [[4, 5, 6]]])
def test_a_generator_of_the_users_own_decides_the_next_resets(earlier):
    env, single, replay = SchedulingVectorEnv(3), SchedulingEnv(), SchedulingVectorEnv(3)
    for seed in earlier:
        env.reset(seed=seed)
    env.np_random, single.np_random = np.random.default_rng(1), np.random.default_rng(1)
    run = [env.reset(), env.reset()]
    assert_identical([each[0][0] for each in run], [single.reset()[0], single.reset()[0]])
    assert_identical([replay.reset(seed=env.get_attr("np_random_seed")), replay.reset()], run)


@every_mode
def test_stored_results_are_not_changed_by_later_steps_and_share_nothing(mode):
    stored, copies = [], []
    for result in drive(SchedulingVectorEnv(3, mixed(2), autoreset_mode=mode), 7, 0, 0.3):
        stored.append(result)
        copies.append(copy.deepcopy(result))
    assert_identical(stored, copies)
    assert any("final_obs" in result[-1] for result in stored) == (mode is AutoresetMode.SAME_STEP)
    for one, other in itertools.combinations(arrays_in(stored), 2):
        assert not np.shares_memory(one, other)


@every_mode
def test_writing_to_results_does_not_reach_the_episodes(mode):
    runs = [drive(SchedulingVectorEnv(3, mixed(2), autoreset_mode=mode), 9, 0, 0.3) for _ in "ab"]
    for result, untouched in zip(*runs, strict=True):
        assert_identical(result, untouched)
        for array in arrays_in(result):
            array[...] = array == 0


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
@pytest.mark.parametrize("steps", [3, 4], ids=["mid-episode", "at an end"])
@pytest.mark.parametrize("scenario", [mixed, radios])
def test_a_copy_continues_identically(mode, steps, scenario):
    env = SchedulingVectorEnv(130, scenario(4), autoreset_mode=mode)
    list(drive(env, steps, 2, interruptions=0.5))
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    expected = play(env, 10)
    for each in copies:
        assert_identical(play(each, 10), expected)


@every_mode
def test_the_mode_is_a_constructor_argument_and_shows_in_the_metadata(mode):
    envs = [
        gymnasium.make_vec("dvoi_gym:dvoi/Scalar-v0", 2, autoreset_mode=form)
        for form in (mode, mode.value, mode.name.lower())
    ]
    assert SchedulingVectorEnv().metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    assert [env.metadata["autoreset_mode"] for env in envs] == 3 * [mode]


def test_stepping_outside_an_episode_says_what_to_do():
    env = SchedulingVectorEnv(2, mixed(2), autoreset_mode="disabled")
    with pytest.raises(ResetNeeded, match=r"reset\(\) before step"):
        play(env, 1)
    env.reset(seed=0)
    play(env, 2)
    env.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(ResetNeeded, match=r"ended after 2 steps.*reset\(\)"):
        play(env, 1)


@pytest.mark.parametrize(
    "arguments",
    [
        {"seed": -1},
        {"seed": 0.5},
        {"seed": "12"},
        {"seed": [1]},
        {"seed": [1, -1]},
        {"seed": np.array(0.5)},
        {"seed": 1, "options": {"reset_mask": [True]}},
        {"seed": 1, "options": {"reset_mask": [0, 1]}},
        {"seed": 1, "options": {"reset_mask": [False, False]}},
    ],
    ids=repr,
)
def test_a_bad_reset_leaves_the_episodes_as_they_were(arguments):
    env = SchedulingVectorEnv(2, mixed(3))
    env.reset(seed=0)
    untouched = copy.deepcopy(env)
    with pytest.raises(UserError, match=r"seed|reset_mask"):
        env.reset(**arguments)
    assert_identical(play(env, 6), play(untouched, 6))


def test_the_first_reset_cannot_be_partial():
    with pytest.raises(UserError, match="first reset"):
        SchedulingVectorEnv(2).reset(options={"reset_mask": np.array([True, False])})


def test_the_callers_options_are_left_alone():
    env, options = SchedulingVectorEnv(2), {"reset_mask": np.array([True, False])}
    env.reset(seed=0)
    for array in arrays_in(env.reset(options=options)):
        array[...] = 0
    assert options["reset_mask"].tolist() == [True, False]


@pytest.mark.parametrize(
    "argument",
    [{"num_envs": 0}, {"num_envs": 2.5}, {"autoreset_mode": "never"}, {"max_episode_steps": 0}],
    ids=repr,
)
def test_a_wrong_argument_is_named(argument):
    with pytest.raises(UserError, match=next(iter(argument))):
        SchedulingVectorEnv(**argument)


def test_gymnasiums_vector_wrappers_treat_it_like_the_synchronous_form():
    runs = []
    for env in twins(3, mixed(4)):
        wrapped = RecordEpisodeStatistics(NormalizeObservation(env))
        wrapped.reset(seed=0)
        observations = [step[0] for step in play(wrapped, 15)]
        runs.append((observations, list(wrapped.return_queue), list(wrapped.length_queue)))
    assert_identical(*runs)
    assert runs[0][2] == 9 * [4]
