"""The hops: which requests are admitted, and which packets get through."""

import numpy as np

from dvoi_gym.arrays import Floats
from dvoi_gym.simulator.kernel.jit import compiled
from dvoi_gym.simulator.kernel.lanes import Record, Tile, fill
from dvoi_gym.simulator.kernel.noise import ADMISSION, LOSS, draw_name, uniform
from dvoi_gym.simulator.records import DELIVERED, EPISODE_REQUESTS, REQUESTED, Model


@compiled
def transmit(model: Model, tile: Tile, k: int, actions: Floats) -> None:
    """Record each link's request, and whether its packet gets through."""
    lanes = tile.lanes
    waiting, admitted = tile.scratch[0][: len(model.hops)], tile.scratch[1][: len(model.hops)]
    fill(waiting, 0.0, lanes)
    fill(admitted, 0.0, lanes)
    for index in range(len(model.links)):
        fields, queue = tile.links[index], waiting[model.links[index].hop]
        for lane in range(lanes.start, lanes.stop):
            fields[REQUESTED, lane] = actions[lane, index]
        for lane in range(lanes.start, lanes.stop):
            request = fields[REQUESTED, lane]
            fields[DELIVERED, lane] = request
            fields[EPISODE_REQUESTS, lane] += request
            queue[lane] += request

    for index in range(len(model.links)):
        link, delivered = model.links[index], tile.links[index, DELIVERED]
        hop = model.hops[link.hop]
        if hop.capacity < np.inf:
            _admit(delivered, link, hop.capacity, waiting[link.hop], admitted[link.hop], tile, k)
        if hop.loss > 0:
            _lose(delivered, link, hop.loss, tile, k)


@compiled
def _admit(
    delivered: Floats,
    link: Record,
    capacity: float,
    waiting: Floats,
    admitted: Floats,
    tile: Tile,
    k: int,
) -> None:
    """Admit with probability free slots / waiting requests, which gives a uniform subset."""
    name = draw_name(k, link.loop, ADMISSION + link.position)
    for lane in range(tile.lanes.start, tile.lanes.stop):
        request = delivered[lane]
        fits = uniform(tile.keys[lane], name) * waiting[lane] < capacity - admitted[lane]
        delivered[lane] = request if fits else 0.0
        admitted[lane] += delivered[lane]
        waiting[lane] -= request


@compiled
def _lose(delivered: Floats, link: Record, loss: float, tile: Tile, k: int) -> None:
    name = draw_name(k, link.loop, LOSS + link.position)
    for lane in range(tile.lanes.start, tile.lanes.stop):
        delivered[lane] = 0.0 if uniform(tile.keys[lane], name) < loss else delivered[lane]
