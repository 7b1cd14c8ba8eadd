import copy

import numpy as np
import pytest
from gymnasium import spaces

from dvoi_gym import SchedulingEnv, SchedulingVectorEnv, UserError
from dvoi_gym.wrappers import discrete_action
from tests.gym.envs.comparing import assert_identical, play
from tests.gym.strategies import chain, mixed, scalar_loop

BITS = np.random.default_rng(0).integers(2, size=(8, 7))


def run(actions, **options):
    env = SchedulingEnv(mixed(8), **options)
    env.reset(seed=0)
    return [env.step(action) for action in actions]


def read_only(bits):
    array = bits.astype(float)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("dtype", [*"?bBhHiIqQefdgFD", ">f8", ">i4"])
def test_any_numeric_or_bool_dtype_is_accepted(dtype):
    assert_identical(run(BITS.astype(dtype)), run(BITS))


@pytest.mark.parametrize(
    "convert",
    [np.ndarray.tolist, np.asfortranarray, read_only, lambda bits: np.where(bits, 1.0, -0.0)],
    ids=["lists", "strided", "read-only", "negative zero"],
)
def test_any_form_of_array_is_accepted(convert):
    assert_identical(run(convert(BITS)), run(BITS))


def test_a_batch_may_have_any_memory_order():
    runs = []
    for batch in (BITS, np.asfortranarray(BITS, dtype=float), np.repeat(1.0 * BITS, 2, 1)[:, ::2]):
        env = SchedulingVectorEnv(8, mixed(8))
        env.reset(seed=0)
        runs.append(env.step(batch))
        assert_identical(runs[-1], runs[0])


def test_the_three_action_types_give_the_same_dynamics():
    codes = BITS @ 2 ** np.arange(7)
    assert_identical(run(BITS, action_type="multidiscrete"), run(BITS))
    for form in (codes, codes.tolist(), codes.astype(np.float32), codes.astype(np.uint8)):
        assert_identical(run(form, action_type="discrete"), run(BITS))


def test_the_error_for_bits_names_the_conversion_that_makes_them_discrete():
    assert discrete_action([True, False, True, True]) == 13
    assert discrete_action(np.ones(16, np.int8)) == 65535
    assert_identical(run(map(discrete_action, BITS), action_type="discrete"), run(BITS))
    assert discrete_action(BITS).tolist() == [discrete_action(bits) for bits in BITS]
    for env, bits in [
        (SchedulingEnv(mixed(8), action_type="discrete"), BITS[0]),
        (SchedulingVectorEnv(8, mixed(8), action_type="discrete"), BITS),
    ]:
        env.reset(seed=0)
        with pytest.raises(UserError, match=r"dvoi_gym\.wrappers\.discrete_action"):
            env.step(bits)
        assert discrete_action(bits) in env.action_space


@pytest.mark.parametrize(
    "bits", [1, [], [1] * 17, [0, 2], [0.5], [np.nan], ["1"], [1, [1]], ([1, 0], None)], ids=repr
)
def test_only_bits_are_converted(bits):
    with pytest.raises(UserError, match=r"bit|action"):
        discrete_action(bits)


def test_spaces_up_to_the_discrete_limit():
    sixteen, seventeen = (chain(5, [1], scalar_loop(count=count)) for count in (16, 17))
    env = SchedulingEnv(sixteen, action_type="discrete")
    assert env.action_space == spaces.Discrete(65536)
    env.reset(seed=0)
    assert env.step(65535)[4]["cost"] == 16
    with pytest.raises(UserError, match=r"at most 16 links.*17"):
        SchedulingEnv(seventeen, action_type="discrete")
    space = SchedulingEnv(seventeen, action_type="multidiscrete").action_space
    assert space == spaces.MultiDiscrete([2] * 17)


def assert_refused_without_trace(env, action):
    env.reset(seed=0)
    play(env, 2)
    untouched = copy.deepcopy(env)
    with pytest.raises(UserError, match="action"):
        env.step(action)
    assert_identical(play(env, 3), play(untouched, 3))


NOT_BITS = [2, -1, 0.5, 1 + 1e-9, 1e-300, 256, 257, 2**64, np.nan, np.inf, 1j, "1", None]
MISSHAPEN = [None, 1, [], [1], [1, 1, 1], [[1, 1]], [[1], [1]], [1, [1]], "11", {0: 1, 1: 1}]


@pytest.mark.parametrize("action", [*([1, bit] for bit in NOT_BITS), *MISSHAPEN], ids=repr)
def test_anything_else_raises_and_leaves_the_state(action):
    assert_refused_without_trace(SchedulingEnv("scalar"), action)


@pytest.mark.parametrize("code", [4, -1, 1.5, np.nan, np.inf, 2**64, "1", None, [1, 0]], ids=repr)
def test_a_bad_discrete_action_raises_and_leaves_the_state(code):
    assert_refused_without_trace(SchedulingEnv("scalar", action_type="discrete"), code)


@pytest.mark.parametrize("action_type", ["multibinary", "discrete"])
def test_one_bad_action_in_the_last_lane_moves_no_other(action_type):
    env = SchedulingVectorEnv(300, "scalar", action_type=action_type)
    actions = np.ones(env.action_space.shape)
    actions.flat[-1] = 0.5
    assert_refused_without_trace(env, actions)


@pytest.mark.parametrize("shape", [(2,), (6,), (2, 3), (1, 2), (3, 2, 1), (0, 2)])
def test_a_batch_is_never_broadcast_or_reshaped(shape):
    assert_refused_without_trace(SchedulingVectorEnv(3, "scalar"), np.ones(shape))
