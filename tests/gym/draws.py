"""The product's random draws as plain arrays. No other test knows how the kernel names them."""

import numba
import numpy as np

from dvoi_gym.lqg import square_root
from dvoi_gym.simulator.kernel.lanes import Lanes
from dvoi_gym.simulator.kernel.noise import ADMISSION, LOSS, draw_name, fill_normal, uniform
from dvoi_gym.simulator.seeding import episode_keys
from tests.gym.literal import Luck


def normals(keys, steps, loop, rows):
    """One loop's standard normal draws, as [k, row, episode]."""
    out = np.empty((steps, rows + rows % 2, len(keys)))
    _fill_normals(out, keys, loop)
    return out[:, :rows]


def admission_draws(keys, steps, loop, position):
    """One link's uniform draws for admission, as [k, episode]."""
    out = np.empty((steps, len(keys)))
    _fill_uniforms(out, keys, loop, ADMISSION + position)
    return out


def loss_draws(keys, steps, loop, position):
    """One link's uniform draws for loss, as [k, episode]."""
    out = np.empty((steps, len(keys)))
    _fill_uniforms(out, keys, loop, LOSS + position)
    return out


def luck_of(network, seed, episode=0):
    """What the product draws in this episode of this seed, for a `literal.Network`."""
    keys, steps = episode_keys(seed, episode), network.horizon
    x0, w, v, admission, loss = [], [], [], [], []
    for loop, (design, route) in enumerate(zip(network.designs, network.routes, strict=True)):
        n = len(design.A)
        draws = normals(keys, steps + 1, loop, n + len(design.C))[:, :, 0]
        x0.append(square_root(design.x0_cov) @ draws[0, :n])
        w.append(draws[1:, :n] @ square_root(design.W).T)
        v.append(draws[:, n:] @ square_root(design.V).T)
        admission += [admission_draws(keys, steps, loop, at) for at in range(len(route))]
        loss += [loss_draws(keys, steps, loop, at) for at in range(len(route))]
    return Luck(x0, w, v, np.hstack(admission), np.hstack(loss))


@numba.njit
def _fill_normals(out, keys, loop):
    for k in range(len(out)):
        fill_normal(out[k], keys, k, loop, Lanes(np.uint64(0), np.uint64(len(keys))))


@numba.njit
def _fill_uniforms(out, keys, loop, number):
    for k in range(len(out)):
        for lane in range(len(keys)):
            out[k, lane] = uniform(keys[lane], draw_name(k, loop, number))
