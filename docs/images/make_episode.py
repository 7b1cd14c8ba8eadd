"""Make episode.gif beside this file: dVoI on the pendulum, as `render()` shows it."""

import sys
from pathlib import Path

import gymnasium
import numpy as np
from PIL import Image, ImageColor

import dvoi_baselines
from dvoi_gym.support.palette import COLOURS

path = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("episode.gif")
env = gymnasium.make("dvoi_gym:dvoi/Pendulum-v0", render_mode="rgb_array")
policy = dvoi_baselines.make("dvoi", "pendulum")

observation, _ = env.reset(seed=0)
frames, terminated = [env.render()], False
while not terminated:
    observation, _, terminated, _, _ = env.step(policy.predict(observation)[0])
    frames.append(env.render())

# With one palette and no dithering, each frame stores only the pixels that changed.
inks = [*map(ImageColor.getrgb, COLOURS[:6]), (34, 34, 34), (102, 102, 102), (160, 160, 160)]
tints = [np.linspace(ink, (255, 255, 255), 4).round() for ink in inks]
palette = Image.new("P", (1, 1))
palette.putpalette(np.unique(np.concatenate(tints), axis=0).astype(np.uint8).tobytes())
first, *others = (
    Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames
)
milliseconds = [100] * len(others) + [2000]
first.save(path, save_all=True, append_images=others, duration=milliseconds, loop=0, optimize=True)
