"""One episode at one step, as the schedulers meet it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dvoi_gym.simulator import Simulator, records
from dvoi_gym.simulator.fates import Channels, Fate, fates_of
from dvoi_gym.support.arrays import Flags, Floats, Integers


class LoopSnapshot(NamedTuple):
    """The fates are those of the step that led here. `bad` is for the coming one."""

    state: Floats
    estimate: Floats  # the controller's
    ages: Integers  # [node]
    dvoi: Floats  # [link]
    fates: Integers  # [link]: each a `Fate`
    bad: Flags  # [link]
    packets: list[set[int]]  # [link]: how many steps of its delay each packet had behind it
    diverged: bool


class Snapshot(NamedTuple):
    key: int  # of the episode's noise
    step: int
    requests: int
    collisions: int
    excess_cost: float
    diverged: bool
    controller_ages: Integers  # of every loop
    fates: Integers  # of every link
    loops: list[LoopSnapshot]  # of those that the camera shows in detail


class Camera:
    """Takes snapshots of a simulator, with these loops in detail."""

    def __init__(self, simulator: Simulator, loops: list[int]) -> None:
        self._simulator, self._loops = simulator, loops
        self._channels = Channels(simulator.model)
        self._lag_rows = np.concatenate(
            [
                loop["cascade"] + (loop["states"] + 1) * np.arange(1, loop["stages"] + 1) - 1
                for loop in simulator.model.loops
            ]
        )

    def snapshot(self, episode: int, previous: Snapshot | None) -> Snapshot:
        """`previous` is an earlier one of the same episode. It tells which packets just arrived."""
        simulator, state = self._simulator, self._simulator.state
        out = simulator.observe()
        tile, lane = divmod(episode, state.vectors.shape[-1])
        vectors, loops, links = (
            a[tile, ..., lane] for a in (state.vectors, state.loops, state.links)
        )
        step, requests = int(state.clock[episode]), links[:, records.EPISODE_REQUESTS]
        bill = requests @ simulator.prices[simulator.model.links["hop"]]
        ages = np.add.reduceat(vectors[self._lag_rows], simulator.model.loops["first_stage"])
        per_link = out.dvoi[episode], fates_of(links), self._channels.bad(vectors)
        before = (
            previous.loops if previous and previous.step == step - 1 else [None] * len(self._loops)
        )
        return Snapshot(
            key=int(state.keys[episode]),
            step=step,
            requests=int(requests.sum()),
            collisions=int(out.costs[records.EPISODE_COLLISIONS, episode]),
            excess_cost=float(loops[:, records.EPISODE_STALENESS].sum() + bill),
            diverged=bool(loops[:, records.DIVERGED].any()),
            controller_ages=ages.astype(np.int64),
            fates=per_link[1],
            loops=[
                self._loop(index, vectors, per_link, bool(loops[index, records.DIVERGED]), last)
                for index, last in zip(self._loops, before, strict=True)
            ],
        )

    def _loop(
        self,
        index: int,
        vectors: Floats,
        per_link: tuple[Floats, Integers, Flags],
        diverged: bool,
        before: LoopSnapshot | None,
    ) -> LoopSnapshot:
        model = self._simulator.model
        loop = model.loops[index]
        n, stages = loop["states"], loop["stages"]
        stage_links = model.stages["link"][loop["first_stage"] :][:stages]
        nodes = np.append(np.flatnonzero(stage_links != records.IN_FLIGHT), stages)
        links = stage_links[nodes[:-1]]
        cascade = vectors[loop["cascade"] :][: (stages + 1) * (n + 1)].reshape(stages + 1, n + 1)
        mismatches, lags = cascade[:, :n], cascade[:-1, n]

        state = mismatches.sum(axis=0) + vectors[loop["filter_error"] :][:n]
        if loop["window"]:
            state -= vectors[loop["offset"] :][:n]
        dvoi, fates, bad = per_link
        delivered = fates[links] == Fate.DELIVERED
        packets = []
        for position, (sender, receiver) in enumerate(pairwise(nodes)):
            # The cascade shows news in flight, but neither an arrival nor a packet with no news.
            places = set(np.flatnonzero(lags[sender + 1 : receiver]).tolist())
            places |= {0} if delivered[position] else set()
            places |= {place + 1 for place in before.packets[position]} if before else set()
            packets.append(places - {receiver - sender})
        return LoopSnapshot(
            state=state,
            estimate=mismatches[-1].copy(),
            ages=np.append(0, np.cumsum(lags))[nodes].astype(np.int64),
            dvoi=dvoi[links],
            fates=fates[links],
            bad=bad[links],
            packets=packets,
            diverged=diverged,
        )
