"""The examples for RLlib, TorchRL, RL Zoo and RecordVideo, on the real libraries.

Those are imported inside the tests, because the default suite collects this file without them.
"""

import re
import sys

import gymnasium
import numpy as np
import pytest

import dvoi_gym
from dvoi_gym.marl import parallel_env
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


@pytest.mark.parametrize("agent_per", ["link", "hop"])
def test_torchrl_takes_the_pettingzoo_environment(agent_per):
    from torchrl.envs import PettingZooWrapper, check_env_specs

    scenario = dvoi_gym.load_scenario("fleet").replace(horizon=5)
    wrapped = PettingZooWrapper(parallel_env(scenario, agent_per=agent_per), return_state=True)
    check_env_specs(wrapped)
    assert wrapped.rollout(10)["next", "terminated"].ravel().tolist() == [False] * 4 + [True]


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
