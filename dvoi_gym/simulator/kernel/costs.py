"""The LQG, staleness and communication costs."""

from dvoi_gym.arrays import Floats
from dvoi_gym.lqg import SATURATED_COST
from dvoi_gym.simulator import records
from dvoi_gym.simulator.kernel.cascade import controller_estimate, set_staleness
from dvoi_gym.simulator.kernel.jit import compiled
from dvoi_gym.simulator.kernel.lanes import Lanes, Record, Tile, add, add_square, fill
from dvoi_gym.simulator.records import DIVERGED, LQG, STALENESS, Model, Outputs


@compiled
def charge_loop(model: Model, index: int, tile: Tile, k: int) -> None:
    """Charge eᵀΓe and xᵀQx + uᵀRu. At k = T, add xᵀ Qf x to the last step's LQG cost instead."""
    loop, tables, lanes = model.loops[index], model.tables, tile.lanes
    n, p, fields = loop.states, loop.inputs, tile.loops[index]
    vector, work = tile.scratch[0][:n], tile.scratch[1]
    set_staleness(vector, loop, tile.vectors, lanes)
    if k < model.horizon:
        fill(fields[STALENESS : LQG + 1], 0.0, lanes)
        u = tile.vectors[loop.input : loop.input + p]
        Gamma_root = tables[loop.Gamma_root + k * p * n :]
        add_square(fields[STALENESS], Gamma_root, vector, work[:p], lanes)
        add_square(fields[LQG], tables[loop.R_root :], u, work[:p], lanes)
    _staleness_to_state(vector, loop, tile.vectors, lanes)
    Q_root = tables[loop.Q_root if k < model.horizon else loop.Qf_root :]
    add_square(fields[LQG], Q_root, vector, work[:n], lanes)


@compiled
def settle_loop(fields: Floats, lanes: Lanes) -> None:
    """Add the step's costs to the episode's. A loop that has diverged pays the most, to the end."""
    for lane in range(lanes.start, lanes.stop):
        staleness, lqg = fields[STALENESS, lane], fields[LQG, lane]
        sound = (
            (fields[DIVERGED, lane] == 0) & (staleness < SATURATED_COST) & (lqg < SATURATED_COST)
        )
        fields[DIVERGED, lane] = 0.0 if sound else 1.0
        fields[STALENESS, lane] = staleness if sound else SATURATED_COST
        fields[LQG, lane] = lqg if sound else SATURATED_COST
    add(fields[records.EPISODE_STALENESS :], 1.0, fields[STALENESS:], lanes)


@compiled
def report_costs(model: Model, tile: Tile, out: Outputs, first: int, stepped: bool) -> None:
    """Sum the step's costs over loops and hops, for episodes `first` onwards."""
    lanes = tile.lanes
    totals, requests = tile.scratch[0][: DIVERGED + 1], tile.scratch[1][: len(model.hops)]
    bill, count = tile.scratch[2][0], tile.scratch[2][1]
    fill(totals, 0.0, lanes)
    fill(requests, 0.0, lanes)
    fill(tile.scratch[2][:2], 0.0, lanes)
    if stepped:
        for index in range(len(model.loops)):
            add(totals, 1.0, tile.loops[index], lanes)
        for index in range(len(model.links)):
            hop = model.links[index].hop
            add(requests[hop : hop + 1], 1.0, tile.links[index][records.REQUESTED :], lanes)

    transmissions = out.transmissions[first:]
    for hop in range(len(model.hops)):
        price = model.hops[hop].price
        for lane in range(lanes.start, lanes.stop):
            bill[lane] += price * requests[hop, lane]
            count[lane] += requests[hop, lane]
        for lane in range(lanes.start, lanes.stop):
            transmissions[lane, hop] = requests[hop, lane]

    _put(out.costs[records.LQG_COST][first:], totals[LQG], lanes)
    _put(out.costs[records.STALENESS_COST][first:], totals[STALENESS], lanes)
    _put(out.costs[records.COMMUNICATION_COST][first:], bill, lanes)
    _put(out.costs[records.REQUESTS][first:], count, lanes)
    _put_reward(out.costs[records.EXCESS_REWARD][first:], totals[STALENESS], bill, lanes)
    _put_reward(out.costs[records.TOTAL_REWARD][first:], totals[LQG], bill, lanes)
    diverged = out.flags[records.ANY_DIVERGED][first:]
    for lane in range(lanes.start, lanes.stop):
        diverged[lane] = totals[DIVERGED, lane] > 0


@compiled
def _staleness_to_state(vector: Floats, loop: Record, vectors: Floats, lanes: Lanes) -> None:
    """x = staleness + the controller's estimate + the Kalman filter's error."""
    estimate, error = vectors[controller_estimate(loop)], vectors[loop.filter_error :]
    for row in range(len(vector)):
        for lane in range(lanes.start, lanes.stop):
            vector[row, lane] += estimate[row, lane] + error[row, lane]


@compiled
def _put(out: Floats, values: Floats, lanes: Lanes) -> None:
    for lane in range(lanes.start, lanes.stop):
        out[lane] = values[lane]


@compiled
def _put_reward(out: Floats, cost: Floats, bill: Floats, lanes: Lanes) -> None:
    for lane in range(lanes.start, lanes.stop):
        out[lane] = 0.0 - (cost[lane] + bill[lane])
