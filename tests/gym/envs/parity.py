"""Compare one of our vector forms with the standard one, member by member."""

import pytest

from dvoi_gym import SchedulingEnv, UserError, load_scenario
from tests.gym.envs.comparing import assert_identical

SCENARIO = load_scenario("scalar").replace(horizon=3)

# How to use each member of a sub-environment: its arguments, or None to read it.
MEMBERS = {
    **dict.fromkeys(["action_space", "observation_space", "metadata", "render_mode", "spec"]),
    **dict.fromkeys(["layout", "np_random_seed", "scenario"]),
    "render": (),
    "get_wrapper_attr": ("action_space",),
    "has_wrapper_attr": ("scenario",),
    "set_wrapper_attr": ("label", 1),
    "set_prices": ([1, 2],),
    "close": (),
}
REFUSED_MEMBERS = {"np_random", "reset", "simulator", "step", "unwrapped"}


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def assert_parity(ours, theirs, uses, refused, read, call):
    """`uses` maps each method to a use of it, and runs in order. Other names are attributes."""
    for name, use in uses.items():
        assert_identical(use(ours), use(theirs), name)
    for name in public(theirs) - uses.keys() - refused:
        assert not callable(getattr(theirs, name)), f"{name} needs a use"
        assert_identical(getattr(ours, name), getattr(theirs, name), name)
    for name in refused:
        assert not hasattr(ours, name)
        with pytest.raises(UserError, match="For separate ones"):
            getattr(ours, name)

    assert public(SchedulingEnv()) == MEMBERS.keys() | REFUSED_MEMBERS
    for name, arguments in MEMBERS.items():
        answers = [
            read(env, name) if arguments is None else call(env, name, *arguments)
            for env in (ours, theirs)
        ]
        if name == "spec":  # without the checking wrappers, which a batch does not have
            answers = [[spec and (spec.id, spec.kwargs) for spec in each] for each in answers]
        if name == "metadata":  # older versions of Gymnasium write the batch's mode into the first
            answers[1] = type(answers[1])([answers[1][-1]] * 2)
        if name != "set_wrapper_attr":  # it returns nothing in older versions of Gymnasium
            assert_identical(*answers, name)
    assert_identical(read(ours, "label"), read(theirs, "label"))
    for name in REFUSED_MEMBERS:
        with pytest.raises(UserError, match="For separate ones"):
            call(ours, name)
