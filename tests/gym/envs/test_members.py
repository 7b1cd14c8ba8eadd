import gymnasium
import numpy as np
import pytest

from dvoi_gym import SchedulingVectorEnv, UserError
from tests.gym.envs.comparing import assert_identical, play
from tests.gym.envs.parity import SCENARIO, assert_parity


@pytest.mark.parametrize("render_mode", [None, "rgb_array"])
def test_every_public_name_of_the_synchronous_form_is_matched_or_refused(render_mode):
    ours, theirs = (
        gymnasium.make_vec("dvoi/Custom-v0", 2, mode, scenario=SCENARIO, render_mode=render_mode)
        for mode in ("vector_entry_point", "sync")
    )
    uses = {
        "reset": lambda env: env.reset(seed=3),
        "step": lambda env: play(env, 5),
        "render": lambda env: env.render(),
        "set_attr": lambda env: env.set_attr("scenario", 2 * [SCENARIO.with_prices([0, 9])]),
        "get_attr": lambda env: env.get_attr("scenario"),
        "call": lambda env: (env.call("set_prices", prices=[3, 0]), play(env, 1)),
        "unwrapped": lambda env: env.unwrapped is env,
        "spec": lambda env: (env.spec.id, env.spec.kwargs["num_envs"]),
        # One for the batch, as `VectorEnv` defines them. The synchronous form gives tuples.
        "np_random_seed": lambda env: np.ravel(env.np_random_seed)[0],
        "np_random": lambda env: np.ravel(env.np_random)[0].random(),
        "close_extras": lambda env: env.close_extras(),
        "close": lambda env: env.close(),
    }
    read, call = (lambda env, name: env.get_attr(name)), (lambda env, *words: env.call(*words))
    assert_parity(ours, theirs, uses, {"envs", "env_fns"}, read, call)


@pytest.mark.parametrize("name", ["reward", "prices", "layout", "action_space", "autoreset_mode"])
def test_a_setting_that_would_do_nothing_is_refused(name):
    with pytest.raises(UserError, match="set_prices"):
        SchedulingVectorEnv(2).set_attr(name, [1, 1])


def test_sub_environments_cannot_differ():
    envs = SchedulingVectorEnv(2, SCENARIO)
    with pytest.raises(UserError, match="For separate ones"):
        envs.set_attr("scenario", [SCENARIO.with_prices([0, 0]), SCENARIO])
    with pytest.raises(UserError, match="one value or 2"):
        envs.set_attr("label", [1, 1, 1])
    assert envs.scenario == SCENARIO


def test_the_render_mode_can_be_set():
    late, early = SchedulingVectorEnv(1), SchedulingVectorEnv(1, render_mode="rgb_array")
    late.set_attr("render_mode", "rgb_array")
    assert_identical(*([env.reset(seed=0), env.render()] for env in (late, early)))
    with pytest.raises(UserError, match="render_mode"):
        late.set_attr("render_mode", "ansi")
