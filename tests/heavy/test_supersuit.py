"""SuperSuit's wrappers on the PettingZoo environment, and scoring what was trained behind them."""

import numpy as np
import pytest

from dvoi_gym import UserError, evaluate, load_scenario
from dvoi_gym.marl import joint_policy, parallel_env
from tests.running import run_example, score

pytestmark = pytest.mark.heavy

FLEET = load_scenario("fleet").replace(horizon=12)


@pytest.fixture
def ss():
    import supersuit

    return supersuit


def test_the_example_beats_dvoi(tmp_path):
    output = run_example("supersuit_ppo.py", cwd=tmp_path)
    (ppo, ppo_margin), (dvoi, dvoi_margin) = score(output, "ppo"), score(output, "dvoi")
    assert ppo + ppo_margin < dvoi - dvoi_margin
    assert output.count("(distributed)") == 3


def team_return(env, steps=None):
    """With every link sending."""
    observations, _ = env.reset(seed=0)
    rewards = []
    while env.agents:
        assert all(seen in env.observation_space(agent) for agent, seen in observations.items())
        observations, reward, *_ = env.step(dict.fromkeys(env.agents, 1))
        rewards.append(reward[env.possible_agents[0]])
    assert steps in (None, len(rewards))
    return sum(rewards)


@pytest.mark.parametrize(
    ("name", "arguments", "steps"),
    [
        ("frame_skip_v0", [3], 4),
        ("frame_skip_v0", [(1, 3)], None),
        ("frame_stack_v1", [3], 12),
        ("pad_observations_v0", [], 12),
        ("pad_action_space_v0", [], 12),
        ("agent_indicator_v0", [], 12),
        ("sticky_actions_v0", [0.5], 12),
        ("delay_observations_v0", [2], 12),
        ("max_observation_v0", [2], 12),
        ("normalize_obs_v0", [], 12),
        ("flatten_v0", [], 12),
        ("dtype_v0", [np.float64], 12),
        ("clip_reward_v0", [-1e9, 0], 12),
    ],
)
def test_a_wrapper_runs_the_same_episode(ss, name, arguments, steps):
    env = parallel_env(FLEET)
    env = ss.pad_observations_v0(env) if name == "agent_indicator_v0" else env
    found = team_return(getattr(ss, name)(env, *arguments), steps)
    assert found == pytest.approx(team_return(parallel_env(FLEET)))


def vectorised(ss, env, copies=1, **options):
    one = ss.pettingzoo_env_to_vec_env_v1(ss.pad_action_space_v0(ss.pad_observations_v0(env)))
    return ss.concat_vec_envs_v1(one, copies, **options)


@pytest.mark.parametrize("cpus", [0, 2])
def test_vector_copies_run_different_episodes(ss, cpus):
    envs = vectorised(ss, parallel_env(FLEET), 2, num_cpus=cpus)
    try:
        envs.reset(seed=0)
        rewards = sum(envs.step(np.ones(18, int))[1].copy() for _ in range(12))
    finally:
        envs.close()
    assert rewards[0] == pytest.approx(team_return(parallel_env(FLEET)), rel=1e-5)
    assert rewards[0] != rewards[9]


def trained(envs, inner):
    import torch
    from stable_baselines3 import PPO

    torch.manual_seed(0)
    inner.venv.reset(seed=1)
    model = PPO("MlpPolicy", envs, n_steps=8, batch_size=8, n_epochs=1).learn(1)
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=0.5)
    return model


@pytest.mark.filterwarnings("ignore:.*never sends")
@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize("options", [{}, {"view": "hop"}, {"agent_per": "hop"}])
def test_a_shared_network_is_scored_as_supersuit_runs_it(ss, options, normalised, tmp_path):
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    from dvoi_agents import from_sb3

    env = parallel_env(FLEET, action_type="discrete", **options)
    envs = inner = vectorised(ss, env, base_class="stable_baselines3")
    envs = VecFrameStack(VecNormalize(envs, norm_reward=False), 2) if normalised else envs
    model = trained(envs, inner)
    model.save(tmp_path / "model")
    saved = type(model).load(tmp_path / "model")
    with pytest.raises(UserError, match="joint_policy"):
        evaluate(FLEET, saved)
    if normalised:
        with pytest.raises(UserError, match="from_sb3"):
            joint_policy(FLEET, saved, **options)
        envs.venv.training = False
    policy = joint_policy(FLEET, from_sb3(saved, envs) if normalised else saved, **options)
    result = evaluate(FLEET, policy, 2, keep_episodes=True)

    inner.venv.reset(seed=0)
    observations, cost = envs.reset(), 0.0  # the seed's second episode
    for _ in range(FLEET.horizon):
        observations, rewards, *_ = envs.step(model.predict(observations, deterministic=True)[0])
        cost -= rewards[0]
    assert result.episode_excess_costs[1] == pytest.approx(cost, rel=1e-5)
    assert result.information == "distributed"


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("frame_skip_v0", [2], "SuperSuit wrapper"),
        ("delay_observations_v0", [1], "SuperSuit wrapper"),
        ("frame_stack_v1", [2], "frame_stack_v1"),
        ("normalize_obs_v0", [], "not raw"),
    ],
)
def test_a_network_behind_other_wrappers_is_refused(ss, name, arguments, cause):
    env = getattr(ss, name)(parallel_env(FLEET), *arguments)
    envs = vectorised(ss, env, base_class="stable_baselines3")
    with pytest.raises(UserError, match=cause):
        joint_policy(FLEET, trained(envs, envs))
