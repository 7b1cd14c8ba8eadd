"""Late or lost acknowledgements: what a sender expects, given all that it has been told.

For each hidden state of its channel a link keeps moments, jointly with that state and not
normalised. They stand after the last step whose acknowledgement is due. A ring holds the steps
since, through which they run on to the present. The rows of one state's moments are these:

    n times: one entry of the mean m of the mismatch, of each place in flight, and a row of M
    the mean lag of the mismatch, and of each place in flight
    the weight w
"""

from typing import Any

import numpy as np

from dvoi_gym.simulator import records
from dvoi_gym.simulator.kernel.cascade import block
from dvoi_gym.simulator.kernel.jit import compiled
from dvoi_gym.simulator.kernel.lanes import Lanes, Record, Tile, add, copy, fill, set_product
from dvoi_gym.simulator.kernel.noise import ACK, draw_name, uniform
from dvoi_gym.simulator.kernel.width import use_widest_vectors
from dvoi_gym.simulator.records import (
    JUMP,
    LARGEST_STATE,
    WAS_ACKNOWLEDGED,
    WAS_ADMITTED,
    WAS_REQUESTED,
    Model,
)
from dvoi_gym.support.arrays import Floats

_ONE: Any = np.int64(1)
"""Numba would compile a function again for a literal."""


@compiled
def note_step(model: Model, loop: Record, tile: Tile, k: int) -> None:
    """Before any packet moves: note what each sender did at k, and what is reaching each relay."""
    for index in range(loop.first_link, loop.first_link + loop.links):
        link = model.links[index]
        if link.pending:
            step = tile.vectors[_recent(model.hops[link.hop], link, loop.states, k)]
            _note_packet(step, model, link, tile.links[index], tile, k)
            if link.position:
                _note_arrival(step[JUMP : JUMP + loop.states + 1], model, loop, link, tile)


@compiled
def note_innovation(model: Model, loop: Record, tile: Tile, k: int) -> None:
    """The sensor's jump into step k, right after `sensor.kalman_filter`."""
    link, n = model.links[loop.first_link], loop.states
    if link.pending:
        jump = tile.vectors[_recent(model.hops[link.hop], link, n, k - 1)][JUMP:]
        copy(jump[:n], tile.scratch[0], tile.lanes)
        fill(jump[n : n + 1], 1.0, tile.lanes)


@compiled
def expect(model: Model, loop: Record, tile: Tile, k: int) -> None:
    """Hear the acknowledgements that are due at k, and work out the columns that follow."""
    n, lanes, A = loop.states, tile.lanes, model.tables[loop.A :]
    for link in model.links[loop.first_link : loop.first_link + loop.links]:
        if not link.pending:
            continue
        hop, rows = model.hops[link.hop], link.moment_rows
        size, due = hop.hidden_states * rows, k - hop.ack_delay
        settled, ahead = tile.vectors[link.moments :][:size], tile.scratch[0][:size]
        work, onward = tile.scratch[2], model.tables[hop.hidden_onward :]
        if k == 0:
            _start(settled, model.tables, hop, link, n, tile)
        for t in range(due, k):
            step, before = tile.vectors[_recent(hop, link, n, t)], settled
            if t == due:
                _hear(step, settled, hop, n, work, lanes)
            elif t > due + 1:
                before = tile.scratch[1][:size]
                _mix(before, onward, ahead, rows, lanes)
            for state in range(hop.hidden_states):
                own = slice(state * rows, (state + 1) * rows)
                _advance(ahead[own], before[own], A, step, state, n, work, lanes)
            if t == due:
                _mix(settled, onward, ahead, rows, lanes)
        if hop.states and hop.told == records.TOLD_NOTHING:
            _show_belief(tile.vectors[link.fading :], ahead, model.tables, hop, work, lanes)
        for state in range(1, hop.hidden_states):
            add(ahead[:rows], 1.0, ahead[state * rows :], lanes)
        G = model.tables[link.gain_root + k * loop.gain_rows * n :][: loop.gain_rows * n]
        _show_means(tile.vectors, ahead[:rows], G, link, n, lanes)
        _count(tile.vectors, hop, link, n, k, lanes)


@compiled
def _recent(hop: Record, link: Record, n: int, t: int) -> slice:
    """The `RECENT_ROWS` of step t."""
    rows = JUMP + n + 1 + 2 * hop.hidden_states
    start = link.recent + t % hop.ack_delay * rows
    return slice(start, start + rows)


@compiled
def _start(settled: Floats, tables: Floats, hop: Record, link: Record, n: int, tile: Tile) -> None:
    """The chain is stationary, and nothing was sent before the episode."""
    for state in range(hop.hidden_states):
        weight = tables[hop.stationary + state] if hop.hidden_states > 1 else 1.0
        fill(settled[(state + 1) * link.moment_rows - 1 :][:1], weight, tile.lanes)
        for t in range(hop.ack_delay):
            step = tile.vectors[_recent(hop, link, n, t)]
            fill(step[_stays(state, n) :][:1], 1.0, tile.lanes)


@compiled
def _stays(state: int, n: int) -> int:
    """A step's row with the chance that the mismatch stayed. The next has that it left."""
    return JUMP + n + 1 + 2 * state


@compiled
def _note_packet(
    step: Floats, model: Model, link: Record, fields: Floats, tile: Tile, k: int
) -> None:
    """A sender that is told its channel's state knows this packet's chance of loss by k + 1."""
    use_widest_vectors()
    hop, lanes = model.hops[link.hop], tile.lanes
    name = draw_name(k, link.loop, ACK + link.position)
    ack_loss, told = hop.ack_loss, hop.told != records.TOLD_NOTHING
    for lane in range(lanes.start, lanes.stop):
        returns = uniform(tile.keys[lane], name) >= ack_loss
        step[WAS_ACKNOWLEDGED, lane] = fields[records.DELIVERED, lane] * returns
    for lane in range(lanes.start, lanes.stop):
        step[WAS_REQUESTED, lane] = fields[records.REQUESTED, lane]
        step[WAS_ADMITTED, lane] = fields[records.ADMISSION_RESULT, lane] == records.ADMITTED
    chances = step[len(step) - 2 * hop.hidden_states :]  # see `_stays`
    told_loss = tile.vectors[link.fading + records.TRUE_LOSS]
    for state in range(hop.hidden_states):
        stays, leaves = chances[2 * state], chances[2 * state + 1]
        loss = model.tables[hop.losses + state] if hop.states else hop.loss
        for lane in range(lanes.start, lanes.stop):
            lost = told_loss[lane] if told else loss
            stays[lane] = lost if step[WAS_ADMITTED, lane] else 1.0
            leaves[lane] = 1 - stays[lane]


@compiled
def _note_arrival(jump: Floats, model: Model, loop: Record, link: Record, tile: Tile) -> None:
    """A relay's jump is the true news of the stage before it, as predicted to the next step."""
    n, news = loop.states, tile.vectors[block(loop, link.stage - 1)]
    set_product(jump[:n], model.tables[loop.A :], news[:n], tile.lanes)
    copy(jump[n:], news[n:], tile.lanes)
    sender = model.stages[loop.first_stage + link.stage - 1].link
    if sender != records.IN_FLIGHT:
        for row in range(n + 1):
            for lane in range(tile.lanes.start, tile.lanes.stop):
                jump[row, lane] *= tile.links[sender, records.DELIVERED, lane]


@compiled
def _hear(step: Floats, moments: Floats, hop: Record, n: int, work: Floats, lanes: Lanes) -> None:
    """Bayes' rule on a step's chances. Silence means the packet or its acknowledgement was lost."""
    use_widest_vectors()
    acknowledged, ack_loss, total = step[WAS_ACKNOWLEDGED], hop.ack_loss, work[0]
    for state in range(hop.hidden_states):
        stays, leaves = step[_stays(state, n)], step[_stays(state, n) + 1]
        w = moments[(state + 1) * (len(moments) // hop.hidden_states) - 1]
        for lane in range(lanes.start, lanes.stop):
            stays[lane] *= 1 - acknowledged[lane]
            leaves[lane] *= 1.0 if acknowledged[lane] else ack_loss
            total[lane] = (total[lane] if state else 0.0) + w[lane] * (stays[lane] + leaves[lane])
    for lane in range(lanes.start, lanes.stop):
        total[lane] = 1 / total[lane]
    for chances in step[JUMP + n + 1 :]:
        for lane in range(lanes.start, lanes.stop):
            chances[lane] *= total[lane]


@compiled
def _advance(
    out: Floats,
    moments: Floats,
    A: Floats,
    step: Floats,
    state: int,
    n: int,
    work: Floats,
    lanes: Lanes,
) -> None:
    """Take one state's moments through a step.

    The share of the mismatch that leaves enters the first place in flight. For the one that stays,
    m ← A m + w ζ and M ← A M Aᵀ + A m ζᵀ + ζ mᵀAᵀ + w ζ ζᵀ.
    """
    use_widest_vectors()
    stages, width = _shape(moments, n)
    stays, leaves, zeta = step[_stays(state, n)], step[_stays(state, n) + 1], step[JUMP:]
    w, w_before, grown = out[len(out) - 1], moments[len(out) - 1], work[: n * width]
    _mix(grown, A, moments, width, lanes)
    for lane in range(lanes.start, lanes.stop):
        w[lane] = w_before[lane] * (stays[lane] + leaves[lane])
    for i in range(n + 1):
        means = (grown if i < n else moments)[i * width :]  # A leaves the lags alone
        for stage in range(stages - 1, 0, -1):
            place, news = out[i * width + stage], means[stage - 1]
            for lane in range(lanes.start, lanes.stop):
                share = leaves[lane] + (stays[lane] if stage > 1 else 0.0)
                place[lane] = _within(LARGEST_STATE, share * news[lane])
        m, Am, jump = out[i * width], means[0], zeta[i]
        for lane in range(lanes.start, lanes.stop):
            m[lane] = _within(LARGEST_STATE, stays[lane] * Am[lane] + w[lane] * jump[lane])
    for i in range(n):
        M = out[i * width + stages :][:n]
        _mix(M, A, grown[i * width + stages :], _ONE, lanes)
        for j in range(n):
            entry, Am_i, m_j, zeta_i, zeta_j = (
                M[j],
                grown[i * width],
                out[j * width],
                zeta[i],
                zeta[j],
            )
            for lane in range(lanes.start, lanes.stop):
                stayed = stays[lane] * (entry[lane] + Am_i[lane] * zeta_j[lane])
                entry[lane] = _within(LARGEST_STATE**2, stayed + zeta_i[lane] * m_j[lane])


@compiled
def _shape(moments: Floats, n: int) -> tuple[int, int]:
    """The link's number of stages, and the rows of moments for each of the n entries."""
    stages = (len(moments) - 1 - n * n) // (n + 1)
    return stages, stages + n


@compiled
def _mix(out: Floats, matrix: Floats, blocks: Floats, rows: int, lanes: Lanes) -> None:
    """out = a square matrix · blocks of so many rows. Two blocks per pass over the lanes."""
    use_widest_vectors()
    count = len(out) // rows
    for i in range(count):
        for j in range(0, count, 2):
            second = min(j + 1, count - 1)
            a, b = matrix[i * count + j], matrix[i * count + second] * (second - j)
            for row in range(rows):
                total = out[i * rows + row]
                x, y = blocks[j * rows + row], blocks[second * rows + row]
                for lane in range(lanes.start, lanes.stop):
                    total[lane] = (total[lane] if j else 0.0) + (a * x[lane] + b * y[lane])


@compiled
def _show_belief(
    fading: Floats, moments: Floats, tables: Floats, hop: Record, work: Floats, lanes: Lanes
) -> None:
    """The weights are those of the last step's states, so the chain moves them once more."""
    states, belief = hop.states, fading[records.BELIEF :][: hop.states]
    for state in range(states):
        copy(work[state : state + 1], moments[(state + 1) * (len(moments) // states) - 1 :], lanes)
    set_product(belief, tables[hop.onward :], work[:states], lanes)
    set_product(fading[records.BELIEVED_LOSS :][:1], tables[hop.losses :], belief, lanes)


@compiled
def _show_means(
    vectors: Floats, moments: Floats, G: Floats, link: Record, n: int, lanes: Lanes
) -> None:
    """Each stage's mismatch and lag, and the expected gain tr(G M Gᵀ)."""
    use_widest_vectors()
    stages, width = _shape(moments, n)
    for stage in range(stages):
        for i in range(n + 1):
            shown, mean = vectors[link.means + stage * (n + 1) + i], moments[i * width + stage]
            for lane in range(lanes.start, lanes.stop):
                shown[lane] = mean[lane]
    gain = vectors[link.gain]
    for i in range(n):
        for j in range(n):
            weight, entry = 0.0, moments[i * width + stages + j]
            for row in range(0, len(G), n):
                weight += G[row + i] * G[row + j]
            for lane in range(lanes.start, lanes.stop):
                gain[lane] = (gain[lane] if i + j else 0.0) + weight * entry[lane]
    for lane in range(lanes.start, lanes.stop):
        gain[lane] = max(gain[lane], 0.0)  # its terms can cancel to a little below zero


@compiled
def _count(vectors: Floats, hop: Record, link: Record, n: int, k: int, lanes: Lanes) -> None:
    """The pending packets, and a radio's requests since the one that is acknowledged now."""
    pending, failures = vectors[link.pending], vectors[link.radio + records.FAILURES]
    acknowledged = vectors[_recent(hop, link, n, k - hop.ack_delay).start + WAS_ACKNOWLEDGED]
    for ago in range(hop.ack_delay, 0, -1):
        step, is_due = vectors[_recent(hop, link, n, k - ago)], ago == hop.ack_delay
        for lane in range(lanes.start, lanes.stop):
            pending[lane] = 0.0 if is_due else pending[lane] + step[WAS_ADMITTED, lane]
        if hop.on_medium:
            for lane in range(lanes.start, lanes.stop):
                recounted = 0.0 if is_due else failures[lane] + step[WAS_REQUESTED, lane]
                failures[lane] = recounted if acknowledged[lane] else failures[lane]


@compiled
def _within(limit: float, moment: float) -> float:
    return min(max(moment, -limit), limit)
