"""Random access: which requests on a medium go on the air, and what its radios hear."""

import numpy as np

from dvoi_gym.simulator import records
from dvoi_gym.simulator.kernel.jit import compiled
from dvoi_gym.simulator.kernel.lanes import Record, Tile, fill
from dvoi_gym.simulator.kernel.noise import ADMISSION, COIN, draw_name, uniform
from dvoi_gym.simulator.records import ADMISSION_RESULT, ADMITTED, COLLIDED, NO_LINK, Model
from dvoi_gym.support.arrays import Floats

_RECENT_WEIGHT = 0.15
"""Of the last step, in the running mean of collisions."""


@compiled
def contend(model: Model, medium: Record, tile: Tile, k: int, actions: Floats) -> None:
    """Decide every radio's `ADMISSION_RESULT`. The work does not grow with the backoff."""
    lanes, heard = tile.lanes, tile.vectors[medium.heard :]
    earliest, requests = tile.scratch[0, 0], tile.scratch[1, 0]
    fill(heard[: records.HEARD_COLLISIONS + 1], 0.0, lanes)
    _draw_mini_slots(model, medium, tile, k, actions, earliest)
    for _ in range(int(medium.capacity)):
        _count_in_slot(model, medium, tile, earliest, requests)
        busy = 0
        for lane in range(lanes.start, lanes.stop):
            heard[records.HEARD_ADMITTED, lane] += requests[lane] == 1
            heard[records.HEARD_COLLISIONS, lane] += requests[lane] > 1
            busy += requests[lane] > 0
        if not busy:
            break
        _put_on_air(model, medium, tile, earliest, requests)
    _listen(heard, tile)


@compiled
def update_radio(link: Record, fields: Floats, tile: Tile, k: int) -> None:
    """Count the failed requests since the last delivery, and toss the coin for step k."""
    radio, name = tile.vectors[link.radio :], draw_name(k, link.loop, COIN + link.position)
    for lane in range(tile.lanes.start, tile.lanes.stop):
        failures = radio[records.FAILURES, lane] + fields[records.REQUESTED, lane]
        radio[records.FAILURES, lane] = failures * (1 - fields[records.DELIVERED, lane])
    for lane in range(tile.lanes.start, tile.lanes.stop):
        # 24 bits, so that no coin rounds up to 1 in a float32.
        radio[records.COIN, lane] = np.floor(uniform(tile.keys[lane], name) * 2.0**24) * 2.0**-24


@compiled
def _draw_mini_slots(
    model: Model, medium: Record, tile: Tile, k: int, actions: Floats, earliest: Floats
) -> None:
    """A radio that does not request gets an infinite one."""
    lanes, index, backoff = tile.lanes, medium.first_radio, medium.backoff
    for lane in range(lanes.start, lanes.stop):
        earliest[lane] = np.inf
    while index != NO_LINK:
        link, requested = model.links[index], actions[index][tile.first :]
        slots = tile.vectors[link.radio + records.MINI_SLOT]
        name = draw_name(k, link.loop, ADMISSION + link.position)
        for lane in range(lanes.start, lanes.stop):
            slot = np.floor(uniform(tile.keys[lane], name) * backoff)
            slots[lane] = slot if requested[lane] else np.inf
            earliest[lane] = min(earliest[lane], slots[lane])
        fill(tile.links[index][ADMISSION_RESULT : ADMISSION_RESULT + 1], 0.0, lanes)
        index = link.next_radio


@compiled
def _count_in_slot(
    model: Model, medium: Record, tile: Tile, slot: Floats, requests: Floats
) -> None:
    lanes, index = tile.lanes, medium.first_radio
    for lane in range(lanes.start, lanes.stop):
        requests[lane] = 0.0
        slot[lane] = slot[lane] if slot[lane] < np.inf else -1.0
    while index != NO_LINK:
        slots = tile.vectors[model.links[index].radio + records.MINI_SLOT]
        for lane in range(lanes.start, lanes.stop):
            requests[lane] += 1.0 if slots[lane] == slot[lane] else 0.0
        index = model.links[index].next_radio


@compiled
def _put_on_air(model: Model, medium: Record, tile: Tile, slot: Floats, requests: Floats) -> None:
    """Settle the requests in this mini-slot, and move on to the next occupied one."""
    lanes, index, following = tile.lanes, medium.first_radio, tile.scratch[2, 0]
    for lane in range(lanes.start, lanes.stop):
        following[lane] = np.inf
    while index != NO_LINK:
        slots = tile.vectors[model.links[index].radio + records.MINI_SLOT]
        results = tile.links[index, ADMISSION_RESULT]
        for lane in range(lanes.start, lanes.stop):
            result = ADMITTED if requests[lane] == 1 else COLLIDED
            results[lane] += result if slots[lane] == slot[lane] else 0.0
        for lane in range(lanes.start, lanes.stop):
            later = (slots[lane] > slot[lane]) & (requests[lane] > 0)
            following[lane] = min(following[lane], slots[lane] if later else np.inf)
        index = model.links[index].next_radio
    for lane in range(lanes.start, lanes.stop):
        slot[lane] = following[lane]


@compiled
def _listen(heard: Floats, tile: Tile) -> None:
    for lane in range(tile.lanes.start, tile.lanes.stop):
        collisions = heard[records.HEARD_COLLISIONS, lane]
        silent = collisions + heard[records.HEARD_ADMITTED, lane] == 0
        heard[records.COLLISION_RUN, lane] = (heard[records.COLLISION_RUN, lane] + 1) * (
            collisions > 0
        )
        heard[records.SILENT_RUN, lane] = (heard[records.SILENT_RUN, lane] + 1) * silent
        mean = heard[records.MEAN_COLLISIONS, lane]
        heard[records.MEAN_COLLISIONS, lane] = mean + _RECENT_WEIGHT * (collisions - mean)
        heard[records.COLLISIONS_SO_FAR, lane] += collisions
