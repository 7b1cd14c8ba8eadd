"""One episode, step by step: states, estimates, inputs, dVoI, packets and ages of information."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dvoi_gym.evaluation.policy import Policy
from dvoi_gym.evaluation.rollout import rollout
from dvoi_gym.lqg import SATURATED_COST, design
from dvoi_gym.scenario import Hop, Scenario, ScenarioSource, load_scenario
from dvoi_gym.scenario.values import name as normalised
from dvoi_gym.simulator import Simulator, records
from dvoi_gym.simulator.fates import Channels, Fate, fates_of
from dvoi_gym.simulator.seeding import checked_seed
from dvoi_gym.support.arrays import Flags, Floats, Integers
from dvoi_gym.support.errors import UserError
from dvoi_gym.support.messages import shown, suggestion

__all__ = ["LoopTrace", "Trace", "record_trace"]

_MOST_BYTES = 2 * 2**30


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LoopTrace:
    """One loop's episode. The first axis of each array is the step k = 0 … T−1.

    Node 0 is the sensor and the last node is the controller. Link j crosses `route[j]`, from node
    j to node j + 1. A sender is shown as it decides, and the controller as it acts: a packet of
    delay 0 counts in the step that sends it.

    Once the loop has diverged, or a state that costs nothing has passed 1e60, its states, estimates
    and inputs are NaN. Under remote estimation the last node is the receiver, `inputs` has no
    columns, and `lqg_cost` is the cost of the receiver's error.

    Attributes:
        states: x_k as [k, state], with one more row for x_T.
        estimates: Each node's x̂_k as [k, node, state]. The sensor's is the one that it offers.
        kalman_estimates: The exact filter's x̂_k. The sensor's differs if inputs are estimated.
        inputs: u_k as [k, input].
        dvoi: Price − gain as [k, link], before the decision.
        requests: [k, link].
        deliveries: [k, link]: the request at k got through, and so arrives at k + delay.
        losses: [k, link]: it was admitted, and then lost.
        refusals: [k, link]: it found no free slot, or on a medium drew too late a mini-slot.
        collisions: [k, link]: it went on the air together with another.
        channel_states: [k, link]: the true state of the link's chain; 0 if it does not fade.
        bad: [k, link]: that state's loss is above the hop's mean.
        aoi: [k, node]: k minus the time of the node's newest measurement, or k + 1 if it has none.
        lqg_cost: [k]. The last step includes x_Tᵀ Qf x_T.
        staleness_cost: [k].
        communication_cost: [k].
        diverged: [k]: the loop's cost has saturated.
        gains: [k, link]: the gain as the sender expects it, before the decision.
        true_gains: [k, link]: that of its true mismatch. They differ only where acknowledgements
            are late or lost.
    """

    name: str
    route: tuple[Hop, ...]
    states: Floats
    estimates: Floats
    kalman_estimates: Floats
    inputs: Floats
    dvoi: Floats
    requests: Flags
    deliveries: Flags
    losses: Flags
    refusals: Flags
    collisions: Flags
    channel_states: Integers
    bad: Flags
    aoi: Integers
    lqg_cost: Floats
    staleness_cost: Floats
    communication_cost: Floats
    diverged: Flags
    gains: Floats
    true_gains: Floats

    @property
    def relative_aoi(self) -> Integers:
        """[k, link]: the receiver's age of information minus the sender's."""
        return np.diff(self.aoi, axis=1)

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names "sensor", "relay 1", …, "controller"."""
        return ("sensor", *(f"relay {j}" for j in range(1, len(self.route))), "controller")

    def __repr__(self) -> str:
        return f"<LoopTrace {self.name!r}: {len(self.inputs)} steps, {len(self.route)} links>"


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """An episode. `loops` maps names to traces; the totals cover all loops, recorded or not.

    `collisions` counts mini-slots, each of which held two requests or more.
    """

    scenario: Scenario = field(repr=False)
    seed: int
    loops: Mapping[str, LoopTrace]
    total_cost: float
    excess_cost: float
    transmissions: tuple[int, ...]
    diverged: bool
    collisions: int = 0


def record_trace(
    scenario: ScenarioSource,
    policy: Policy,
    seed: int = 0,
    *,
    loops: str | Iterable[str] | None = None,
    deterministic: bool = True,
) -> Trace:
    """Record the episode that `reset(seed=seed)` starts: that of `evaluate(episodes=1)`.

    It is the first of a longer evaluation too, unless the policy draws at random: its draws serve
    a whole batch. `deterministic=False` samples the policy's actions.

    `loops` names the loops to record, by default all. The name of a loop with a `count` stands for
    all its copies. The other loops run all the same.
    """
    loaded = load_scenario(scenario)
    simulator = Simulator(loaded, 1)
    tapes = [_Tape(simulator, index) for index in find_loops(loaded, loops)]
    if (needed := sum(tape.size for tape in tapes)) > _MOST_BYTES:
        raise UserError(
            f"this trace needs {needed / 2**30:.1f} GiB, and the limit is {_MOST_BYTES // 2**30} "
            "GiB. Pick fewer loops, or shorten the horizon."
        )
    costs, transmissions = np.zeros(len(records.COSTS)), np.zeros(len(loaded.hops), np.int64)
    for out in rollout(simulator, policy, checked_seed(seed), deterministic):
        costs += out.costs[:, 0]
        transmissions += out.transmissions[0]
        for tape in tapes:
            tape.record(out.dvoi[0])
    return Trace(
        scenario=loaded,
        seed=int(seed),
        loops={trace.name: trace for trace in map(_Tape.decoded, tapes)},
        total_cost=float(0.0 - costs[records.TOTAL_REWARD]),
        excess_cost=float(0.0 - costs[records.EXCESS_REWARD]),
        transmissions=tuple(transmissions.tolist()),
        diverged=bool(simulator.per_loop(records.DIVERGED).any()),
        collisions=int(costs[records.COLLISIONS]),
    )


def find_loops(scenario: Scenario, names: str | Iterable[str] | None) -> Sequence[int]:
    """The indices in `scenario.loops` that these names stand for."""
    if names is None:
        return range(len(scenario.loops))
    known = copies_by_name(scenario) | {
        loop.name: range(index, index + 1) for index, loop in enumerate(scenario.loops)
    }
    found: list[int] = []
    for name in map(normalised, [names] if isinstance(names, str) else names):
        if name not in known:
            raise UserError(
                f"scenario {scenario.name!r} has no loop {shown(name)}; {suggestion(name, known)}"
            )
        found += known[name]
    return list(dict.fromkeys(found))


def copies_by_name(scenario: Scenario) -> dict[str, range]:
    """For each loop as written, the indices of its copies in `scenario.loops`."""
    copies, start = {}, 0
    for table in scenario.loop_tables:
        copies[table.name] = range(start, start := start + table.count)
    return copies


class _Recording(NamedTuple):
    """One loop's part of the simulator's state, for k = 0 … T."""

    cascade: Floats  # [k, stage, the mismatch and then the lag]
    filter_error: Floats
    offset: Floats
    input: Floats
    dvoi: Floats
    channel: Floats  # [k, the state and whether it is bad, link]
    link_fields: Floats  # [k, link, field], of step k − 1
    loop_fields: Floats  # [k, field], of step k − 1


class _Tape:
    """Copies one loop's state at each step, and turns its error coordinates into whole values."""

    def __init__(self, simulator: Simulator, index: int) -> None:
        model, state = simulator.model, simulator.state
        self.scenario, self.index = simulator.scenario, index
        self.loop = loop = model.loops[index]
        stages = model.stages["link"][loop["first_stage"] :][: loop["stages"]]
        self.sending_stages = np.flatnonzero(stages != records.IN_FLIGHT)
        self.links = slice(stages[0], stages[0] + len(self.sending_stages))
        self.dvoi = np.zeros(len(self.sending_stages))
        self.channels, self.vectors = Channels(model, self.links), state.vectors[0, :, 0]
        self.fades = bool(model.hops["states"].any())

        n, blocks, vectors = loop["states"], loop["stages"] + 1, self.vectors
        self.views = _Recording(
            cascade=vectors[loop["cascade"] :][: blocks * (n + 1)].reshape(blocks, n + 1),
            filter_error=vectors[loop["filter_error"] :][:n],
            offset=vectors[loop["offset"] :][:n] if loop["window"] else np.zeros(n),
            input=vectors[loop["input"] :][: loop["inputs"]],
            dvoi=self.dvoi,
            channel=np.zeros((2, len(self.dvoi))),
            link_fields=state.links[0, self.links, :, 0],
            loop_fields=state.loops[0, index, :, 0],
        )
        self.steps = model.horizon + 1
        self.size = self.steps * sum(view.nbytes for view in self.views)
        self.arrays: list[Floats] = []
        self.k = 0

    def record(self, dvoi: Floats) -> None:
        self.arrays = self.arrays or [np.empty((self.steps, *view.shape)) for view in self.views]
        self.dvoi[:] = dvoi[self.links]
        if self.fades:
            self.views.channel[:] = (
                self.channels.states(self.vectors),
                self.channels.bad(self.vectors),
            )
        for array, view in zip(self.arrays, self.views, strict=True):
            array[self.k] = view
        self.k += 1

    def decoded(self) -> LoopTrace:
        tape = _Recording(*self.arrays)
        fates = fates_of(tape.link_fields[1:])
        requests, deliveries = fates != Fate.HELD, fates == Fate.DELIVERED
        diverged = tape.loop_fields[1:, records.DIVERGED] > 0

        # A stage's estimate sums the mismatches from it onwards, and its age the lags before it.
        nodes = np.append(self.sending_stages, self.loop["stages"])
        estimates = np.cumsum(tape.cascade[:, ::-1, :-1], axis=1)[:, ::-1][:, nodes]
        aoi = np.zeros((self.steps - 1, len(nodes)), np.int64)
        aoi[:, 1:] = np.cumsum(tape.cascade[:-1, :, -1], axis=1)[:, nodes[1:] - 1]
        kalman_estimates = estimates[:, 0] - tape.offset
        states, inputs = kalman_estimates + tape.filter_error, tape.input[1:]
        if self.loop["instant"]:
            arrived = np.flatnonzero(deliveries[:, -1])
            estimates[arrived, -1], aoi[arrived, -1] = estimates[arrived, -2], aoi[arrived, -2]
        clipped = np.abs(tape.cascade).max(axis=(1, 2)) >= records.LARGEST_STATE
        clipped[:-1] |= diverged
        if clipped.any():
            for values in (states, estimates, kalman_estimates, inputs):
                values[clipped.argmax() :] = np.nan

        route = tuple(self.scenario.hops[link.hop] for link in self.scenario.links[self.links])
        true_gains = self._true_gains(tape.cascade[:-1, self.sending_stages, :-1])
        prices = np.array([hop.price for hop in route])
        return LoopTrace(
            name=self.scenario.loops[self.index].name,
            route=route,
            states=states,
            estimates=estimates[:-1],
            kalman_estimates=kalman_estimates[:-1],
            inputs=inputs,
            dvoi=tape.dvoi[:-1],
            requests=requests,
            deliveries=deliveries,
            losses=fates == Fate.LOST,
            refusals=fates == Fate.REFUSED,
            collisions=fates == Fate.COLLIDED,
            channel_states=tape.channel[:-1, 0].astype(np.int64),
            bad=tape.channel[:-1, 1] > 0,
            aoi=aoi,
            lqg_cost=tape.loop_fields[1:, records.LQG],
            staleness_cost=tape.loop_fields[1:, records.STALENESS],
            communication_cost=requests @ prices,
            diverged=diverged,
            gains=np.where([hop.hides_fates for hop in route], prices - tape.dvoi[:-1], true_gains),
            true_gains=true_gains,
        )

    def _true_gains(self, mismatches: Floats) -> Floats:
        """|G_k x̃|², from mismatches [k, link, state]."""
        loop, gains = design(self.scenario)[self.index], np.empty(mismatches.shape[:2])
        for position, link in enumerate(self.scenario.links[self.links]):
            G = loop.gain_root(link.delay_to_controller)[:-1]
            gains[:, position] = np.square(G @ mismatches[:, position, :, None]).sum(axis=(1, 2))
        return np.minimum(gains, SATURATED_COST)
