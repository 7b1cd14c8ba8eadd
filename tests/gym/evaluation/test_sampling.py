import functools
import pickle
import random
from types import SimpleNamespace

import numpy as np
import pytest
from gymnasium.spaces import Discrete

import dvoi_baselines
from dvoi_gym import SchedulingEnv, UserError, compare, evaluate, record_trace
from tests.gym.policies import Constant
from tests.gym.strategies import builtin

pytestmark = pytest.mark.filterwarnings("error")

SHORT = builtin("scalar", horizon=4)


class Drawing:
    thread_safe = True

    def __init__(self, draw, chances=(0.4, 0.4)):
        self.draw, self.chances = draw, np.array(chances)
        self.own = [np.random.default_rng(), np.random.RandomState(), random.Random()]

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        shape = (len(observation), 2)
        return (
            np.full(shape, 0.5) if deterministic else self.draw(self, shape)
        ) < self.chances, None


def one_by_one(generator, shape):
    return np.reshape([generator.random() for _ in range(np.prod(shape))], shape)


DRAWS = {
    "NumPy": lambda _, shape: np.random.random(shape),
    "random": lambda _, shape: one_by_one(random, shape),
    "torch": lambda _, shape: pytest.importorskip("torch").rand(shape).numpy(),
    "own Generator": lambda self, shape: self.own[0].random(shape),
    "own RandomState": lambda self, shape: self.own[1].random(shape),
    "own Random": lambda self, shape: one_by_one(self.own[2], shape),
}


def generator_states(policy):
    torch = pytest.importorskip("torch")
    states = random.getstate(), np.random.get_state(), torch.get_rng_state().tolist()
    own = policy.own[0].bit_generator.state, policy.own[1].get_state(), policy.own[2].getstate()
    return pickle.dumps((states, own))


@pytest.mark.parametrize("source", DRAWS)
def test_sampling_repeats_for_a_seed_and_leaves_the_generators_alone(source):
    policy, results = Drawing(DRAWS[source]), []
    for workers in (1, 3):
        np.random.normal()  # leaves the second of a pair waiting
        DRAWS[source](policy, (1, 2))
        before = generator_states(policy)
        results.append(evaluate(SHORT, policy, 3000, deterministic=False, workers=workers))
        assert generator_states(policy) == before
    both = {"first": Drawing(DRAWS[source]), "second": policy}
    assert results == list(compare(SHORT, both, 3000, deterministic=False).values())
    assert results[0] == results[1]
    assert results[0].sampled
    assert results[0].transmissions == pytest.approx([4 * 0.4] * 2, abs=0.06)
    other = evaluate(SHORT, policy, 3000, seed=1, deterministic=False)
    assert other.transmissions != results[0].transmissions


SHARED = np.random.default_rng()


def test_a_policy_that_always_draws_repeats_in_the_deterministic_form():
    enclosed = np.random.default_rng()
    for draw in (
        lambda rows: np.random.random((len(rows), 2)) < 0.7,
        lambda rows: SHARED.random((len(rows), 2)) < 0.7,
        lambda rows: enclosed.random((len(rows), 2)) < 0.7,
    ):
        policy = answering(draw, draw=draw)
        first, second, other = (evaluate(SHORT, policy, 50, seed) for seed in (0, 0, 1))
        assert first == second
        assert first.transmissions != other.transmissions


def wrapped(function):
    return functools.wraps(function)(lambda *arguments, **options: function(*arguments, **options))


class Scattered:
    of_the_class = np.random.default_rng()

    def __init__(self):
        self.helper = SimpleNamespace(inner=SimpleNamespace(rng=random.Random()))

    @wrapped
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        shape = (len(observation), 2)
        draws = SHARED.random(shape), self.of_the_class.random(shape)
        return sum(draws) + one_by_one(self.helper.inner.rng, shape) < 2, None


def test_generators_are_found_in_helpers_classes_and_decorated_methods():
    assert evaluate(SHORT, Scattered(), 20) == evaluate(SHORT, Scattered(), 20)


def test_a_generator_that_is_made_during_the_run_is_named():
    policy = answering(
        lambda rows: (
            vars(policy).setdefault("rng", np.random.default_rng()).random((len(rows), 2)) < 0.5
        )
    )
    with pytest.warns(UserWarning, match="will not repeat"):
        evaluate(SHORT, policy, 20)


@pytest.mark.parametrize(("seeds", "agree"), [((4, 4), True), ((4, 5), False)])
def test_generators_in_one_state_stay_in_step(seeds, agree):
    twins = [np.random.default_rng(seed) for seed in seeds]
    policy = answering(
        lambda rows: np.transpose([g.random(len(rows)) < 0.5 for g in twins]), g=twins
    )
    first, second = evaluate(SHORT, policy, 500).transmissions
    assert (first == second) == agree


@pytest.mark.parametrize("deterministic", [True, False])
def test_a_trace_is_the_evaluation_of_one_episode(deterministic):
    for policy in (dvoi_baselines.make("random", "scalar"), Drawing(DRAWS["NumPy"], (0.7, 0.7))):
        trace = record_trace("scalar", policy, 3, deterministic=deterministic)
        result = evaluate("scalar", policy, 1, 3, deterministic=deterministic)
        assert trace.excess_cost == pytest.approx(result.excess_cost, rel=1e-12)
    assert (trace.transmissions == (100, 100)) == deterministic


def test_an_error_leaves_the_generators_alone():
    policy = Drawing(lambda _, shape: np.random.random(shape)[9])
    before = generator_states(policy)
    with pytest.raises(IndexError):
        evaluate(SHORT, policy, 2, deterministic=False)
    assert generator_states(policy) == before


def test_a_scheduler_that_seeds_itself_is_the_same_in_both_forms():
    policy = dvoi_baselines.make("random", SHORT, seed=3)
    plain, sampled = (evaluate(SHORT, policy, 20, deterministic=each) for each in (True, False))
    assert (plain.excess_cost, plain.sampled) == (sampled.excess_cost, False)


def test_a_model_that_sends_with_probability_two_fifths():
    sb3, torch = pytest.importorskip("stable_baselines3"), pytest.importorskip("torch")
    model = sb3.PPO("MlpPolicy", SchedulingEnv("scalar"), policy_kwargs={"net_arch": []})
    torch.nn.init.zeros_(model.policy.action_net.weight)
    torch.nn.init.constant_(model.policy.action_net.bias, np.log(0.4 / 0.6))
    with pytest.warns(UserWarning, match="never sends in its.*deterministic=False"):
        assert evaluate("scalar", model, 20).transmissions == (0, 0)
    result = evaluate("scalar", model, 4000, deterministic=False)
    coin = evaluate("scalar", dvoi_baselines.make("random", "scalar", probability=0.4), 20_000)
    assert result.transmissions == pytest.approx((40, 40), abs=0.3)
    assert abs(result.excess_cost - coin.excess_cost) < result.excess_ci95 + coin.excess_ci95


def test_dqn_explores_alike_for_a_seed():
    sb3 = pytest.importorskip("stable_baselines3")
    model = sb3.DQN("MlpPolicy", SchedulingEnv(SHORT, action_type="discrete"), buffer_size=1)
    model.exploration_rate = 1.0
    first, second = (evaluate(SHORT, model, 20, deterministic=False) for _ in range(2))
    assert first == second
    model.exploration_rate = 0.05
    with pytest.warns(UserWarning, match="one coin for a whole batch"):
        evaluate(SHORT, model, 20, deterministic=False)


def test_a_link_that_only_sampling_would_use_is_named():
    with pytest.warns(UserWarning, match="never sends on link '.*/downlink'"):
        evaluate(SHORT, Drawing(DRAWS["NumPy"], (0.6, 0.4)), 20)
    for policy in (Drawing(DRAWS["NumPy"], (0.6, 0.001)), Drawing(DRAWS["NumPy"], (0, 0))):
        assert evaluate(SHORT, policy, 20).transmissions[1] == 0


def answering(answer, **attributes):
    return SimpleNamespace(predict=lambda rows, **_: (answer(rows), None), **attributes)


def test_discrete_codes_get_advice_that_works():
    def codes(rows):
        return np.full(len(rows), 2)

    with pytest.raises(UserError, match=r"action_space = gymnasium.spaces.Discrete\(2\*\*2\)"):
        evaluate(SHORT, answering(codes), 5)
    result = evaluate(SHORT, answering(codes, action_space=Discrete(4)), 5)
    assert result == evaluate(SHORT, Constant(SHORT, [0, 1]), 5)


def test_other_shapes_get_advice():
    with pytest.raises(UserError, match="one code per episode"):
        evaluate(SHORT, answering(lambda rows: rows[:, :2] > 0, action_space=Discrete(4)), 5)
    with pytest.raises(UserError, match="must answer for each"):
        evaluate(SHORT, answering(lambda rows: [0, 1]), 5)
    with pytest.raises(ValueError, match="matmul") as caught:
        evaluate(SHORT, answering(lambda rows: rows @ np.ones((6, 2))), 5)
    assert "joint_policy" in caught.value.__notes__[0]
    with pytest.raises(UserError, match="deterministic"):
        evaluate(SHORT, Constant(SHORT, 1), deterministic="no")
