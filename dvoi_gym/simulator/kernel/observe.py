"""What the schedulers see: each link's gain and dVoI, and the columns of `ObservationLayout`."""

import numpy as np
from numpy import float32

from dvoi_gym.arrays import Floats, Observation
from dvoi_gym.lqg import SATURATED_COST
from dvoi_gym.observation import LARGEST_RATIO, ObservationLayout
from dvoi_gym.simulator.kernel.cascade import block
from dvoi_gym.simulator.kernel.elementary import log1p
from dvoi_gym.simulator.kernel.jit import compiled
from dvoi_gym.simulator.kernel.lanes import Lanes, Record, Tile, add, add_square, fill
from dvoi_gym.simulator.records import IN_FLIGHT, Model

_TIME, _STEPS_LEFT = ObservationLayout.time, ObservationLayout.steps_left


@compiled
def observe_time(horizon: int, k: int, observation: Observation, lanes: Lanes) -> None:
    time, steps_left = float32(k / horizon), log1p(float32(horizon - k))
    for lane in range(lanes.start, lanes.stop):
        observation[lane, _TIME] = time
        observation[lane, _STEPS_LEFT] = steps_left


@compiled
def observe_loop(
    model: Model, loop: Record, tile: Tile, k: int, observation: Observation, dvoi: Floats
) -> None:
    lanes, n = tile.lanes, loop.states
    age, gain, work = tile.scratch[0][:1], tile.scratch[0][1:2], tile.scratch[1]
    fill(age, 0.0, lanes)
    for position in range(loop.stages):
        stage = model.stages[loop.first_stage + position]
        rows = tile.vectors[block(loop, position)]
        if stage.link != IN_FLIGHT:
            link = model.links[stage.link]
            gain_root = model.tables[link.gain_root + k * loop.inputs * n :]
            fill(gain, 0.0, lanes)
            add_square(gain[0], gain_root, rows[:n], work[: loop.inputs], lanes)
            _write_dvoi(dvoi, stage.link, model.hops[link.hop].price, gain[0], lanes)
            _write(observation, link.gain_column, gain[0], link.inverse_scale, work[0], lanes)
            _write(observation, link.age_column, age[0], 1.0, work[0], lanes)
        for row in range(n):
            inverse_scale = model.tables[loop.inverse_scale + row]
            column = stage.mismatch_column + row
            _write(observation, column, rows[row], inverse_scale, work[0], lanes)
        _write(observation, stage.lag_column, rows[n], 1.0, work[0], lanes)
        # A node's age of information is the sum of the lags before it.
        add(age, 1.0, rows[n:], lanes)


@compiled
def _write_dvoi(dvoi: Floats, link: int, price: float, gain: Floats, lanes: Lanes) -> None:
    for lane in range(lanes.start, lanes.stop):
        dvoi[lane, link] = price - min(gain[lane], SATURATED_COST)


@compiled
def _write(
    observation: Observation,
    column: int,
    values: Floats,
    inverse_scale: float,
    work: Floats,
    lanes: Lanes,
) -> None:
    """Write sign(v) · log(1 + |v| / scale). The strided store would keep one loop scalar."""
    for lane in range(lanes.start, lanes.stop):
        ratio = float32(values[lane] * inverse_scale)
        work[lane] = np.copysign(log1p(min(abs(ratio), float32(LARGEST_RATIO))), ratio)
    for lane in range(lanes.start, lanes.stop):
        observation[lane, column] = work[lane]
