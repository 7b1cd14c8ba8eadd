"""The course of an episode."""

from dvoi_gym.arrays import Floats
from dvoi_gym.simulator.kernel import cascade, channel, costs, sensor
from dvoi_gym.simulator.kernel.jit import compiled, never_inline
from dvoi_gym.simulator.kernel.lanes import Record, Tile, add_product, fill, set_product
from dvoi_gym.simulator.records import Model


@compiled
def start(model: Model, tile: Tile, k: int) -> None:
    """Every estimator starts from x0_mean, and the sensor filters y_0."""
    lanes = tile.lanes
    fill(tile.vectors, 0.0, lanes)
    for index in range(len(model.links)):
        fill(tile.links[index], 0.0, lanes)
    for index in range(len(model.loops)):
        loop = model.loops[index]
        fill(tile.loops[index], 0.0, lanes)
        estimate = tile.vectors[cascade.controller_estimate(loop)]
        for row in range(loop.states):
            fill(estimate[row : row + 1], model.tables[loop.x0_mean + row], lanes)
        sensor.kalman_filter(model, index, tile, k)


@compiled
def step(model: Model, tile: Tile, k: int, actions: Floats) -> None:
    """From the decisions at k to the state that the schedulers see at k + 1."""
    never_inline()
    channel.transmit(model, tile, k, actions)
    for index in range(len(model.loops)):
        loop = model.loops[index]
        if loop.instant:
            cascade.forward(model, loop, tile, loop.stages - 1)
        _control(model, loop, tile, k)
        costs.charge_loop(model, index, tile, k)
        _move_estimates(model, loop, tile)
        sensor.kalman_filter(model, index, tile, k + 1)
        if k + 1 == model.horizon:
            costs.charge_loop(model, index, tile, k + 1)
        costs.settle_loop(tile.loops[index], tile.lanes)


@compiled
def _control(model: Model, loop: Record, tile: Tile, k: int) -> None:
    """u_k = −L_k x̂_k"""
    u = tile.vectors[loop.input : loop.input + loop.inputs]
    minus_L = model.tables[loop.minus_L + k * loop.inputs * loop.states :]
    work = tile.scratch[0][: loop.inputs]
    set_product(work, minus_L, tile.vectors[cascade.controller_estimate(loop)], tile.lanes)
    cascade.copy_finite(u, work, tile.lanes)


@compiled
def _move_estimates(model: Model, loop: Record, tile: Tile) -> None:
    """Packets move on by one stage, and every node predicts. B u cancels in each mismatch."""
    # Last stage first, so that no packet crosses two stages in a step.
    for stage in range(loop.stages - 1 - loop.instant, -1, -1):
        cascade.forward(model, loop, tile, stage)
    if loop.window:
        sensor.withdraw_offset(loop, tile)
    for stage in range(loop.stages + 1):
        estimate = tile.vectors[cascade.mismatch(loop, stage)]
        cascade.predict(estimate, model.tables[loop.A :], tile.scratch[0], tile.lanes)
    u = tile.vectors[loop.input : loop.input + loop.inputs]
    estimate = tile.vectors[cascade.controller_estimate(loop)]
    add_product(estimate, model.tables[loop.B :], u, tile.lanes)
