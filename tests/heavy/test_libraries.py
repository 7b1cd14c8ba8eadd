"""The examples for other libraries, and what those ask of the environments, on the real ones.

Those are imported inside the tests, because the default suite collects this file without them.
"""

import re
import sys

import gymnasium
import numpy as np
import pytest

import dvoi_baselines
import dvoi_gym
from dvoi_gym.marl import parallel_env
from dvoi_gym.wrappers import BoundedReward
from tests.heavy.isolation import run_isolated
from tests.running import EXAMPLES, ROOT, output_of, run, run_example, score

pytestmark = pytest.mark.heavy


@pytest.mark.parametrize("example", ["rllib_single_agent.py", "rllib_multi_agent.py"])
def test_rllib_trains_with_a_remote_env_runner(example, tmp_path):
    command = [sys.executable, EXAMPLES / example, 2]
    output = output_of(run_isolated(command, cwd=tmp_path, env={"HOME": str(tmp_path)}))
    assert "4000 steps sampled" in output
    assert score(output, "rllib")[0] > 0


def test_torchrl_learns_to_beat_dvoi(tmp_path):
    cost, margin = score(run_example("torchrl_ppo.py", cwd=tmp_path), "torchrl")
    assert cost + margin < 3324


def test_torchrl_sees_the_same_episodes_across_an_autoreset():
    from torchrl.envs import GymWrapper

    scenario = dvoi_gym.load_scenario("congested").replace(horizon=5)
    envs = gymnasium.make_vec("dvoi/Custom-v0", 2, scenario=scenario, autoreset_mode="same_step")
    wrapped = GymWrapper(envs)
    start = wrapped.reset(seed=3)
    steps = wrapped.rollout(10, break_when_any_done=False, auto_reset=False, tensordict=start)[1]

    env = dvoi_gym.SchedulingEnv(scenario)
    observation, _ = env.reset(seed=4)
    for step in steps:
        np.testing.assert_array_equal(step["observation"], observation)
        observation, reward, terminated, *_ = env.step(step["action"].numpy())
        np.testing.assert_array_equal(step["next", "observation"], observation)
        assert step["next", "reward"].item() == pytest.approx(reward)
        assert step["next", "terminated"].item() == terminated
        if terminated:
            env.reset()  # TorchRL resets once more after the autoreset, which skips an episode
            observation, _ = env.reset()


@pytest.mark.parametrize("name", ["fleet", "mesh"])
@pytest.mark.parametrize("batched", [False, True])
def test_torchrl_reads_every_key_of_info(name, batched):
    from torchrl.envs import GymWrapper, default_info_dict_reader

    scenario = dvoi_gym.load_scenario(name).replace(horizon=5)
    env = dvoi_gym.SchedulingEnv(scenario)
    envs = gymnasium.make_vec("dvoi/Custom-v0", 1, scenario=scenario, autoreset_mode="same_step")
    if batched:  # it already has a reader, for the last step's info
        wrapped = GymWrapper(envs).set_info_dict_reader(default_info_dict_reader())
    else:
        wrapped = GymWrapper(dvoi_gym.SchedulingEnv(scenario)).auto_register_info_dict()
    steps = wrapped.rollout(4, auto_reset=False, tensordict=wrapped.reset(seed=3)).reshape(-1)
    env.reset(seed=3)
    for step in steps:
        for key, value in env.step(step["action"].numpy())[4].items():
            np.testing.assert_allclose(step["next", key], value, rtol=1e-6, err_msg=key)


@pytest.mark.parametrize("agent_per", ["link", "hop"])
def test_torchrl_takes_the_pettingzoo_environment(agent_per):
    from torchrl.envs import PettingZooWrapper, check_env_specs

    scenario = dvoi_gym.load_scenario("fleet").replace(horizon=5)
    wrapped = PettingZooWrapper(parallel_env(scenario, agent_per=agent_per), return_state=True)
    check_env_specs(wrapped)
    assert wrapped.rollout(10)["next", "terminated"].ravel().tolist() == [False] * 4 + [True]


def test_tianshou_learns_to_beat_dvoi(tmp_path, monkeypatch):
    # Tianshou's helpers take longer to compile than to run. The simulator stays compiled.
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    cost, margin = score(run_example("tianshou_ppo.py", cwd=tmp_path), "tianshou")
    assert cost + margin < 3324


def test_minari_keeps_dvois_episodes_and_recovers_their_environment(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    assert "10 episodes, 2000 steps" in run_example("minari_dataset.py", cwd=tmp_path)
    dataset = minari.load_dataset("dvoi/pendulum/dvoi-v0")
    env, episode = dataset.recover_environment(), dataset[2]
    scenario = env.unwrapped.scenario
    assert scenario == dvoi_gym.load_scenario("pendulum").with_prices([10, 10])
    result = dvoi_gym.evaluate(scenario, dvoi_baselines.make("dvoi", scenario), 1, seed=3)
    assert -episode.rewards.sum() == pytest.approx(result.excess_cost)
    infos = [env.reset(seed=3)[1], *(env.step(action)[4] for action in episode.actions)]
    np.testing.assert_equal(episode.infos, {key: [i[key] for i in infos] for key in infos[0]})


def test_minari_records_the_info_of_a_medium(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gymnasium.make("dvoi/Aloha-v0"), record_infos=True)
    env.reset(seed=0)
    for _ in range(3):
        env.step(np.ones(20, np.int8))
    infos = env.create_dataset("jammed-v0")[0].infos
    assert infos["episode_collisions"].tolist() == np.cumsum(infos["collisions"]).tolist()
    assert infos["cost"].tolist() == [0, 20, 20, 20]


def test_skrl_steps_and_renders_the_native_vector_environment():
    import torch
    from skrl.envs.wrappers.torch import wrap_env

    options = {"action_type": "multidiscrete", "render_mode": "rgb_array"}
    envs = BoundedReward(gymnasium.make_vec("dvoi/Pendulum-v0", 2, **options))
    wrapped = wrap_env(envs, wrapper="gymnasium", verbose=False)
    wrapped.reset()
    assert wrapped.step(torch.tensor([[0, 1], [1, 1]]))[4]["cost"].tolist() == [1, 2]
    np.testing.assert_array_equal(wrapped.render(), envs.render())


def test_rl_zoo_trains_with_the_command_in_its_settings(tmp_path):
    settings = (EXAMPLES / "rl_zoo.yml").read_text()
    _, *command = re.search(r"python -m .*--gym-packages .*", settings)[0].split()
    short = ["--n-timesteps", 4096, "--eval-freq", 2048, "--log-folder", tmp_path]
    run(sys.executable, *command, *short, cwd=ROOT)
    (folder,) = (tmp_path / "ppo").iterdir()
    assert (folder / "dvoi-Pendulum-v0.zip").is_file()
    assert (np.load(folder / "evaluations.npz")["ep_lengths"] == 200).all()


def test_record_video_holds_the_episodes_frames(tmp_path):
    from moviepy import VideoFileClip

    written = run_example("record_video.py", cwd=tmp_path).split()[-1]
    env = dvoi_gym.SchedulingEnv("fleet", render_mode="rgb_array")
    env.reset(seed=0)
    with VideoFileClip(tmp_path / written) as video:
        assert video.duration * video.fps == pytest.approx(201, abs=1)
        error = np.abs(video.get_frame(0).astype(int) - env.render())
    assert np.mean(error > 100) < 1e-3
