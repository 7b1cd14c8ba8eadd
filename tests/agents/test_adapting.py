"""Models behind wrappers and masks, against their own wrapped environments stepped one by one."""

import copy
import pickle
import warnings
from itertools import product

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from numpy.testing import assert_allclose, assert_array_equal
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import dvoi_baselines
from dvoi_agents import SchedulingVecEnv, from_sb3
from dvoi_gym import SchedulingEnv, UserError, evaluate, load_scenario, record_trace
from dvoi_gym.evaluation.sb3 import check_model
from dvoi_gym.marl import joint_policy
from dvoi_gym.wrappers import BoundedReward

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*never sends")

SCENARIO = load_scenario("scalar").replace(horizon=15)
LAYOUT = SchedulingEnv(SCENARIO).layout
EPISODES = 4


def plain(action_type="multibinary", scenario=SCENARIO):
    return SchedulingEnv(scenario, action_type=action_type)


def vec(env):
    return DummyVecEnv([lambda: env])


def trained(env, algorithm=PPO, network="MlpPolicy"):
    """Its weights are then made large, so that every input matters."""
    if algorithm is DQN:
        model = DQN(network, env, buffer_size=50, seed=0, policy_kwargs={"net_arch": [8]})
    else:
        sizes = {"net_arch": [8]} | ({"lstm_hidden_size": 8} if algorithm is RecurrentPPO else {})
        model = algorithm(
            network, env, n_steps=22, batch_size=22, n_epochs=1, seed=0, policy_kwargs=sizes
        )
    model.learn(22)
    for name, weights in model.policy.named_parameters():
        if "weight" in name:
            torch.nn.init.normal_(weights, std=0.6)
    return model


def reloaded(model, tmp_path, **options):
    model.save(tmp_path / "model")
    return type(model).load(tmp_path / "model", **options)


def true_costs(model, masked=False):
    """From the model's own environment, with its statistics frozen."""
    env = model.env
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    env.unwrapped.envs[0].set_wrapper_attr("update_running_mean", False)
    env.seed(0)
    observation, state, ended = env.reset(), None, np.ones(1, bool)
    costs = []
    for _ in range(EPISODES * SCENARIO.horizon):
        masks = {"action_masks": np.stack(env.env_method("action_masks"))} if masked else {}
        action, state = model.predict(observation, state, ended, deterministic=True, **masks)
        observation, _, ended, (info,) = env.step(action)
        costs.append(info["staleness_cost"] + info["communication_cost"])
    return np.reshape(costs, (EPISODES, -1)).sum(axis=1)


def costs(policy):
    return evaluate(SCENARIO, policy, EPISODES, keep_episodes=True).episode_excess_costs


class Remembering(gymnasium.Wrapper):
    """Keeps the observation, as a user's masks need. A subclass may show another."""

    def reset(self, **arguments):
        self.last, info = self.env.reset(**arguments)
        return self.shown(0.0, info), info

    def step(self, action):
        self.last, reward, *ends, info = self.env.step(action)
        return self.shown(reward, info), reward, *ends, info

    def shown(self, reward, info):
        return self.last


class Blinkered(Remembering):
    def shown(self, reward, info):
        return np.where(np.arange(LAYOUT.size) == 2, 0, self.last)


class WithDvoi(Remembering):
    def shown(self, reward, info):
        return np.r_[info["dvoi"] / 10, self.last[2:]].astype(np.float32)


class WithReward(Remembering):
    def shown(self, reward, info):
        return np.r_[reward, self.last[1:]].astype(np.float32)


class Repeating(gymnasium.Wrapper):
    def step(self, action):
        answer = self.env.step(action)
        return answer if answer[2] else self.env.step(action)


class Shaping(gymnasium.Wrapper):
    def step(self, action):
        observation, _, *ends, info = self.env.step(action)
        return observation, -info["lqg_cost"], *ends, info


def as_dict(env):
    space = spaces.Dict(all=env.observation_space)
    return wrappers.TransformObservation(env, lambda observation: {"all": observation}, space)


def scaled(env):
    return wrappers.TransformObservation(env, lambda observation: observation / 3, None)


def three_actions(env):
    return wrappers.TransformAction(env, lambda a: np.array([a > 0, a > 1]), spaces.Discrete(3))


WRAPPED = {
    "VecNormalize": lambda: trained(VecNormalize(vec(plain()))),
    "VecFrameStack": lambda: trained(VecFrameStack(vec(plain()), 3)),
    "both": lambda: trained(VecMonitor(VecFrameStack(VecNormalize(vec(plain())), 2))),
    "both, turned": lambda: trained(VecNormalize(VecFrameStack(vec(scaled(plain())), 2))),
    "NormalizeObservation": lambda: trained(wrappers.NormalizeObservation(plain())),
    "FrameStackObservation": lambda: trained(wrappers.FrameStackObservation(plain(), 2)),
    "TransformObservation": lambda: trained(BoundedReward(scaled(Monitor(plain())))),
    "dict": lambda: trained(VecFrameStack(vec(as_dict(plain())), 2), network="MultiInputPolicy"),
    "info": lambda: trained(WithDvoi(plain())),
    "actions": lambda: trained(three_actions(plain())),
    "DQN": lambda: trained(VecNormalize(vec(plain("discrete"))), DQN),
    "LSTM": lambda: trained(
        VecNormalize(vec(plain("multidiscrete"))), RecurrentPPO, "MlpLstmPolicy"
    ),
}


@pytest.mark.parametrize("kind", WRAPPED)
def test_a_wrapped_model_is_refused_and_the_remedy_scores_it_rightly(kind, tmp_path):
    model = WRAPPED[kind]()
    saved = reloaded(model, tmp_path)
    for each in (model, saved):
        with pytest.raises(UserError, match=r"from_sb3\(model, env\)"):
            costs(each)
    for env in (None, plain("discrete" if kind == "DQN" else "multibinary")):
        with pytest.raises(UserError, match="from_sb3"):
            costs(from_sb3(saved, env))
    found = costs(from_sb3(model)), costs(from_sb3(saved, model.env))
    assert_allclose(found, [true_costs(model)] * 2, rtol=1e-9)


def test_a_normalised_network_that_is_dvoi_costs_what_dvoi_costs(tmp_path):
    env = VecNormalize(SchedulingVecEnv("scalar", 8), clip_obs=100)
    model = PPO("MlpPolicy", env, n_steps=16, n_epochs=1, policy_kwargs={"net_arch": []}).learn(1)
    gains, prices = SchedulingEnv("scalar").layout, [h.price for h in env.scenario.hops]
    mean, spread = env.obs_rms.mean[gains.gain], np.sqrt(env.obs_rms.var[gains.gain] + env.epsilon)
    weights, biases = np.eye(gains.size)[gains.gain] * spread[:, None], mean
    layer = {"weight": weights, "bias": biases - gains.encode_gain(prices)}
    model.policy.action_net.load_state_dict({key: torch.tensor(v) for key, v in layer.items()})
    env.save(tmp_path / "statistics")
    restored = VecNormalize.load(tmp_path / "statistics", SchedulingVecEnv("scalar"))
    result = evaluate("scalar", from_sb3(reloaded(model, tmp_path), restored), 500)
    dvoi = evaluate("scalar", dvoi_baselines.make("dvoi", "scalar"), 500)
    assert result.excess_cost == pytest.approx(dvoi.excess_cost, rel=1e-4)


def test_the_users_environment_stays_as_it_was():
    model = trained(VecFrameStack(VecNormalize(vec(wrappers.NormalizeObservation(plain()))), 2))

    def snapshot():
        inner = model.env.unwrapped.envs[0]
        return pickle.dumps((inner, model.get_vec_normalize_env(), model.env.stacked_obs))

    before, policy = snapshot(), from_sb3(model)
    first = costs(policy)
    assert snapshot() == before
    model.env.step(np.ones((1, 2)))
    assert_array_equal(costs(policy), first)


def test_one_observation_at_a_time_and_episodes_that_start_apart():
    model = trained(VecFrameStack(vec(wrappers.FrameStackObservation(plain(), 2)), 2))
    policy, env, state, found = from_sb3(model), plain(), None, []
    for episode in range(EPISODES):
        observation, rewards = env.reset(seed=None if episode else 0)[0], []
        for k in range(SCENARIO.horizon):
            action, state = policy.predict(observation, state, k == 0)
            observation, reward, *_ = env.step(action)
            rewards.append(reward)
        found.append(-sum(rewards))
    assert_allclose(found, true_costs(model))


RAW = {
    "bare": plain,
    "rewards": lambda: Shaping(wrappers.NormalizeReward(BoundedReward(plain()))),
    "flattened": lambda: wrappers.FlattenObservation(plain()),
    "VecNormalize for rewards": lambda: VecNormalize(vec(plain()), norm_obs=False),
}


@pytest.mark.parametrize("kind", RAW)
def test_a_model_on_raw_observations_goes_in_as_it_is(kind, tmp_path):
    model = trained(RAW[kind]())
    saved = reloaded(model, tmp_path)
    found = [costs(each) for each in (model, saved, model.policy, from_sb3(model), from_sb3(saved))]
    assert_allclose(found, [true_costs(model)] * 5)


@pytest.mark.parametrize(
    ("name", "inputs"),
    [
        *product(
            ["pendulum", "fleet", "congested", "aloha", "mesh", "fading"], ["known", "estimated"]
        ),
        ("backhaul", "known"),
    ],
)
def test_no_raw_observation_is_mistaken_for_a_wrapped_one(name, inputs):
    env = plain(scenario=load_scenario(name).replace(horizon=40).with_inputs(inputs))
    model = PPO("MlpPolicy", env, n_steps=2, batch_size=2, policy_kwargs={"net_arch": []})
    chance, seen = np.random.default_rng(0), [env.reset(seed=0)[0]]
    seen += [env.step(chance.random(env.action_space.shape) < 0.2)[0] for _ in range(39)]
    model._last_obs = np.array(seen)
    check_model(model, env.layout.size, env.layout)
    model._last_obs[-1, env.layout.age] *= 1.01
    model._last_obs[-1, env.layout.lag] += 0.01
    with pytest.raises(UserError, match="not raw"):
        check_model(model, env.layout.size, env.layout)


def test_loading_with_a_raw_environment_does_not_hide_the_normaliser(tmp_path):
    model = trained(VecNormalize(vec(plain())))
    saved = reloaded(model, tmp_path, env=plain())
    with pytest.raises(UserError, match="behind VecNormalize"):
        costs(saved)
    with pytest.raises(UserError, match="behind VecNormalize"):
        record_trace(SCENARIO, saved)
    with pytest.raises(UserError, match="no statistics"):
        from_sb3(saved, VecNormalize(vec(plain())))
    with pytest.raises(UserError, match="not normalised"):
        from_sb3(trained(plain()), model.env)
    stacked = reloaded(WRAPPED["both"](), tmp_path)
    with pytest.raises(UserError, match="behind VecNormalize"):
        from_sb3(stacked, VecFrameStack(vec(plain()), 2))


@pytest.mark.parametrize("batched", [lambda env: VecFrameStack(env, 2), VecNormalize])
def test_a_forgotten_wrapper_is_noticed_even_if_it_left_the_time_alone(batched):
    shift = np.zeros(LAYOUT.size, np.float32)
    shift[LAYOUT.age] = 0.1
    model = trained(batched(vec(wrappers.TransformObservation(plain(), shift.__add__, None))))
    assert_allclose(costs(from_sb3(model)), true_costs(model))
    without = batched(vec(plain()))
    without.reset()  # which gives a normaliser statistics
    with pytest.raises(UserError, match="went through another wrapper"):
        from_sb3(model, without)


def test_a_wrapper_that_hides_a_gain_is_found_live_and_doubted_once_saved(tmp_path):
    model = trained(Blinkered(plain()))
    with pytest.raises(UserError, match="Blinkered"):
        costs(model)
    saved = reloaded(model, tmp_path)
    for each in (saved, from_sb3(saved)):
        with pytest.warns(UserWarning, match="behind a wrapper"):
            costs(each)
    assert_allclose(costs(from_sb3(model)), true_costs(model))


@pytest.mark.parametrize(("wrapper", "cause"), [(WithReward, "rewards"), (Repeating, "repeat")])
def test_wrappers_that_need_more_than_observations_are_refused(wrapper, cause):
    model = trained(wrapper(plain()))
    with pytest.raises(UserError, match=wrapper.__name__):
        costs(model)
    with pytest.raises(UserError, match=cause):
        from_sb3(model)


def test_wrappers_in_workers_are_found():
    workers = SubprocVecEnv([lambda: scaled(plain())], start_method="fork")
    try:
        model = trained(workers)
        with pytest.raises(UserError, match="workers"):
            costs(model)
        with pytest.raises(UserError, match="in this process"):
            from_sb3(model)
    finally:
        with warnings.catch_warnings(action="ignore"):
            workers.close()
    with pytest.raises(UserError, match="not raw"):
        costs(model)
    found = costs(from_sb3(model, scaled(plain())))
    model.set_env(scaled(plain()))
    assert_allclose(found, true_costs(model))


def one_mask(observation):
    """Hold without news, and send once the lag is 3."""
    lags = LAYOUT.lag_of(observation)
    return np.array([flag for lag in lags for flag in (lag < 3, lag > 0)])


def batch_masks(observations):
    lags = LAYOUT.lag_of(observations)
    return np.stack([lags < 3, lags > 0], axis=2)


def test_masks_come_from_a_function_or_from_the_wrappers(tmp_path):
    env = ActionMasker(Remembering(plain("multidiscrete")), lambda inner: one_mask(inner.last))
    model = trained(VecNormalize(vec(env)), MaskablePPO)
    saved = reloaded(model, tmp_path)
    for each in (model, saved, model.policy):
        with pytest.raises(UserError, match="masks=function"):
            costs(each)
    with pytest.raises(UserError, match="masks=function"):
        from_sb3(saved)
    policies = [from_sb3(saved, model.env, masks) for masks in (None, one_mask, batch_masks)]
    found = [costs(policy) for policy in policies]
    unmasked = costs(from_sb3(model, masks=lambda _: np.ones(4)))
    with pytest.raises(UserError, match="4 flags"):
        costs(from_sb3(model, masks=lambda _: np.ones(2)))
    assert_allclose(found, [true_costs(model, masked=True)] * 3)
    assert (unmasked != found[0]).any()


def test_masks_that_read_the_training_environment_are_refused():
    inner = Remembering(plain("multidiscrete"))
    model = trained(ActionMasker(inner, lambda _: one_mask(inner.last)), MaskablePPO)
    with pytest.raises(UserError, match="other than its argument"):
        from_sb3(model)
    found = costs(from_sb3(model, masks=one_mask))
    assert_allclose(found, true_costs(model, masked=True))


def test_bad_arguments_are_named():
    class Mine(VecEnvWrapper):
        reset = step_wait = None

    model = trained(plain())
    for arguments, cause in [
        (["model.zip"], "Stable-Baselines3 model"),
        ([model, "scalar"], "Gymnasium environment"),
        ([model, gymnasium.make("CartPole-v1")], "observation space"),
        ([model, None, one_mask], "takes no action masks"),
        ([model, None, [True]], "function"),
        ([model, Mine(vec(plain()))], "Mine"),
    ]:
        with pytest.raises(UserError, match=cause):
            from_sb3(*arguments)


@pytest.mark.parametrize("deterministic", [True, False])
def test_recurrent_agents_pass_as_distributed(deterministic):
    class OneAgent(gymnasium.Env):
        observation_space, action_space = spaces.Box(-80, 80, (6,)), spaces.Discrete(2)

    sizes = {"net_arch": [8], "lstm_hidden_size": 8}
    model = RecurrentPPO("MlpLstmPolicy", OneAgent(), seed=0, policy_kwargs=sizes)
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=0.8)
    result = evaluate(SCENARIO, joint_policy(SCENARIO, model), 40, deterministic=deterministic)
    assert (result.information, result.caveats) == ("distributed", ())
    assert all(0 < count < SCENARIO.horizon for count in result.transmissions)


def test_a_model_with_its_own_predict_is_trusted():
    class Scaling(PPO):
        def predict(self, observation, *arguments, **options):
            return super().predict(observation / 3, *arguments, **options)

    model = trained(scaled(plain()))
    own = copy.copy(model)
    own.__class__ = Scaling
    assert_allclose(costs(own), true_costs(model))
