"""Fading: each link's Markov chain or its place in a log, and its sender's belief about it."""

import numpy as np
from numpy import uint64

from dvoi_gym.simulator import records
from dvoi_gym.simulator.kernel.jit import compiled
from dvoi_gym.simulator.kernel.lanes import Record, Tile, fill, set_product
from dvoi_gym.simulator.kernel.noise import FADE, FIRST_FADE, draw_name, uniform
from dvoi_gym.simulator.records import BELIEF, BELIEVED_LOSS, CHANNEL_STATE, TRUE_LOSS, Model
from dvoi_gym.support.arrays import Floats


@compiled
def fade(model: Model, link: Record, fields: Floats, tile: Tile, k: int) -> None:
    """Move the chain from step k − 1 to k, and the belief with it."""
    hop, tables, lanes = model.hops[link.hop], model.tables, tile.lanes
    rows = tile.vectors[link.fading :]
    state, belief = rows[CHANNEL_STATE], rows[BELIEF : BELIEF + hop.states]
    known, work = tile.scratch[0][: hop.states], tile.scratch[1][: hop.states]
    # With late or lost acknowledgements, the belief is left to `acknowledgements.expect`.
    learning = hop.told == records.TOLD_NOTHING and not hop.ack_delay
    if k == 0:
        for each in range(hop.states):
            fill(known[each : each + 1], tables[hop.stationary + each], lanes)
        if hop.log_length:
            _replay(rows, tables, hop, link, tile, k - 1)
        else:
            _draw(state, known, tile, draw_name(k, link.loop, FIRST_FADE + link.position))
    elif learning:
        _learn_from_fate(known, belief, tables[hop.losses :], fields, tile)

    _indicate(work, state, tile)
    set_product(belief, tables[hop.onward :], work, lanes)
    if hop.log_length:
        _replay(rows, tables, hop, link, tile, k)
    else:
        _draw(state, belief, tile, draw_name(k, link.loop, FADE + link.position))
    _indicate(work, state, tile)
    set_product(rows[TRUE_LOSS : TRUE_LOSS + 1], tables[hop.losses :], work, lanes)

    # A sender that is told the previous state believes just what the chain has drawn from.
    if learning:
        set_product(belief, tables[hop.onward :], known, lanes)
    elif hop.told == records.TOLD_CURRENT:
        _indicate(belief, state, tile)
    set_product(rows[BELIEVED_LOSS : BELIEVED_LOSS + 1], tables[hop.losses :], belief, lanes)


@compiled
def _learn_from_fate(out: Floats, belief: Floats, loss: Floats, fields: Floats, tile: Tile) -> None:
    """Bayes' rule. A packet that was not admitted says nothing about the channel."""
    lanes, total = tile.lanes, tile.scratch[2][:1]
    results, delivered = fields[records.ADMISSION_RESULT], fields[records.DELIVERED]
    fill(total, 0.0, lanes)
    for state in range(len(out)):
        lost = loss[state]
        for lane in range(lanes.start, lanes.stop):
            chance = 1 - lost if delivered[lane] else lost
            weight = belief[state, lane] * (chance if results[lane] == records.ADMITTED else 1.0)
            out[state, lane] = weight
            total[0, lane] += weight
    for state in range(len(out)):
        for lane in range(lanes.start, lanes.stop):
            out[state, lane] /= total[0, lane]


@compiled
def _draw(state: Floats, chances: Floats, tile: Tile, name: uint64) -> None:
    """The first state whose cumulative chance exceeds a uniform draw."""
    lanes, left = tile.lanes, tile.scratch[2, 0]
    for lane in range(lanes.start, lanes.stop):
        left[lane] = uniform(tile.keys[lane], name)
    for each in range(len(chances)):
        for lane in range(lanes.start, lanes.stop):
            reached = (left[lane] >= 0) & (chances[each, lane] > 0)
            state[lane] = each if reached else state[lane]
            left[lane] -= chances[each, lane]


@compiled
def _replay(rows: Floats, tables: Floats, hop: Record, link: Record, tile: Tile, k: int) -> None:
    """The state is 1 where the log lost the packet k places after the link's own first.

    A long log outgrows the processor's cache, so a link takes 32 outcomes at a time, from k = −1.
    """
    lanes, state, outcomes = tile.lanes, rows[CHANNEL_STATE], rows[BELIEF + hop.states]
    if (k + 1) % 32 == 0:
        name, words = draw_name(0, link.loop, FIRST_FADE + link.position), tables[hop.log :]
        for lane in range(lanes.start, lanes.stop):
            place = (int(uniform(tile.keys[lane], name) * hop.log_length) + k) % hop.log_length
            pair = int(words[place // 32]) | int(words[place // 32 + 1]) << 32
            outcomes[lane] = pair >> place % 32 & 0xFFFFFFFF
    for lane in range(lanes.start, lanes.stop):
        later = np.floor(outcomes[lane] / 2)
        state[lane], outcomes[lane] = outcomes[lane] - 2 * later, later


@compiled
def _indicate(out: Floats, state: Floats, tile: Tile) -> None:
    for each in range(len(out)):
        for lane in range(tile.lanes.start, tile.lanes.stop):
            out[each, lane] = 1.0 if state[lane] == each else 0.0
