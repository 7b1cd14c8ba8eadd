"""Make episode.gif beside this file: dVoI on the pendulum, as `render()` shows it."""

import sys
from pathlib import Path

import gymnasium
from PIL import Image

import dvoi_baselines

path = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("episode.gif")
env = gymnasium.make("dvoi_gym:dvoi/Pendulum-v0", render_mode="rgb_array")
policy = dvoi_baselines.make("dvoi", "pendulum")

observation, _ = env.reset(seed=0)
frames, terminated = [env.render()], False
while not terminated:
    observation, _, terminated, _, _ = env.step(policy.predict(observation)[0])
    frames.append(env.render())

# With one palette and no dithering, each frame stores only the pixels that changed.
palette = Image.fromarray(frames[-1]).quantize(48, Image.Quantize.MAXCOVERAGE)
first, *others = (
    Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames
)
milliseconds = [100] * len(others) + [2000]
first.save(path, save_all=True, append_images=others, duration=milliseconds, loop=0, optimize=True)
