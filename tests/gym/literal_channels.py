"""The literal simulator's hops, media and fading. Like it, this shares no code with the product."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, takewhile

import numpy as np


@dataclass
class Hop:
    name: str
    price: float = 0.0
    delay: int = 1
    loss: float | list = 0.0
    capacity: int | None = None
    budget: float | None = None
    backoff: int | None = None
    shares: str | None = None
    burst: float | None = None
    transition: list | None = None
    channel_state: str = "hidden"

    @property
    def medium(self):
        """The name of the random-access hop whose slots this one uses, or None."""
        return self.name if self.backoff else self.shares

    @property
    def fades(self):
        return self.burst is not None or self.transition is not None

    @cached_property
    def losses(self):
        """Per state. With `burst`, state 0 is good and state 1 is bad."""
        return np.array([0, 1] if self.burst else self.loss, dtype=float)

    @cached_property
    def moves(self):
        """[from, to]: the transition probabilities."""
        if self.burst is None:
            return np.array(self.transition, dtype=float)
        recover, fail = 1 / self.burst, self.loss / ((1 - self.loss) * self.burst)
        return np.array([[1 - fail, fail], [recover, 1 - recover]])

    @cached_property
    def stationary(self):
        """A row of a high power of the lazy chain, which converges even if the chain cycles."""
        power = (np.eye(len(self.moves)) + self.moves) / 2
        for _ in range(60):
            power = power @ power
            power /= power.sum(axis=1, keepdims=True)
        return power[0]


def pick(probabilities, u):
    """The first state whose cumulative probability exceeds u."""
    return next(state for state, total in enumerate(accumulate(probabilities)) if total > u)


class Fading:
    """One link's chain. Its whole path is fixed in advance, since nothing that is sent moves it."""

    def __init__(self, hop, first_draw, draws):
        self.hop = hop
        self.state = {-1: pick(hop.stationary, first_draw)}
        for k, u in enumerate(draws):
            self.state[k] = pick(hop.moves[self.state[k - 1]], u)
        self.was_lost = {}  # by step, for admitted packets

    def loses(self, k, u):
        self.was_lost[k] = bool(u < self.hop.losses[self.state[k]])
        return self.was_lost[k]

    def belief(self, k):
        """P(state at k | all that the sender knows), from the whole history every time."""
        hop = self.hop
        told_up_to = {"hidden": -2, "previous": k - 1, "current": k}[hop.channel_state]
        joint = hop.stationary  # of the state at t, and of the evidence so far
        for t in range(-1, k + 1):
            if t > -1:
                joint = joint @ hop.moves
            if t <= told_up_to:
                joint = joint * (np.arange(len(joint)) == self.state[t])
            if t < k and t in self.was_lost:
                joint = joint * (hop.losses if self.was_lost[t] else 1 - hop.losses)
        return joint / joint.sum()


class Medium:
    """A random-access hop and those that share it, with the record of all that was heard."""

    def __init__(self, hop, radios):
        self.backoff, self.capacity, self.radios = hop.backoff, hop.capacity or 1, radios
        self.admissions, self.collisions = [], []  # how many, in each step so far

    def contend(self, requests, draws):
        """One step. Gives the links that are admitted, and those that collide."""
        mini_slots = {}
        for link in self.radios:
            if requests[link]:
                mini_slots.setdefault(int(draws[link] * self.backoff), []).append(link)
        on_air = [mini_slots[slot] for slot in sorted(mini_slots)[: self.capacity]]
        alone = [links[0] for links in on_air if len(links) == 1]
        collisions = [links for links in on_air if len(links) > 1]
        self.admissions.append(len(alone))
        self.collisions.append(len(collisions))
        return alone, [link for links in collisions for link in links]

    def heard(self):
        """By the names of the observation's columns."""
        past = list(zip(self.admissions, self.collisions, strict=True))[::-1]
        admitted, collisions = past[0] if past else (0, 0)
        return {
            "admitted": admitted,
            "collisions": collisions,
            "collision_run": len(list(takewhile(lambda step: step[1] > 0, past))),
            "silent_run": len(list(takewhile(lambda step: step == (0, 0), past))),
            "mean_collisions": sum(0.15 * 0.85**ago * step[1] for ago, step in enumerate(past)),
        }
