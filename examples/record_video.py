"""A video of one episode under dVoI, with no display. Needs moviepy.

python examples/record_video.py
"""

import gymnasium

import dvoi_baselines

env = gymnasium.make("dvoi_gym:dvoi/Fleet-v0", render_mode="rgb_array")
env = gymnasium.wrappers.RecordVideo(env, "videos")
policy = dvoi_baselines.make("dvoi", "fleet")

observation, _ = env.reset(seed=0)
terminated = False
while not terminated:
    observation, _, terminated, _, _ = env.step(policy.predict(observation)[0])
env.close()
print("wrote videos/rl-video-episode-0.mp4")
