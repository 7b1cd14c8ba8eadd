"""What a slot on a contended hop costs the other links."""

import numpy as np

from dvoi_agents.scheduling.scheduler import LearnedScheduler
from dvoi_agents.scheduling.view import View
from dvoi_baselines.slots import Slots
from dvoi_gym.support.arrays import Floats


def rents(surplus: Floats, slots: Slots) -> Floats:
    """For each link, the surplus of the rival that would lose its slot to it, or zero.

    Both arrays are [link, episode]. A link is among those that `Slots.keep_best` keeps if its
    surplus exceeds its rent. Charging the rent makes this a second-price auction, in which a link
    that minds only its own loop does best by bidding what a slot is truly worth to it.
    """
    rent = np.zeros_like(surplus)
    for links, capacity in slots.contended:
        offers = surplus[links]
        ranked = np.partition(offers, (-capacity - 1, -capacity), axis=0)
        first_loser, last_winner = ranked[-capacity - 1], ranked[-capacity]
        rent[links] = np.maximum(np.where(offers >= last_winner, first_loser, last_winner), 0)
    return rent


def rents_for(scheduler: LearnedScheduler, view: View) -> Floats:
    """The `rents` at this scheduler's bids. A centralised one sells the slots of a medium too."""
    media = scheduler.scenario.media if scheduler.rule else ()
    if not (scheduler.slots.contended or media):
        return np.zeros_like(view.offered)
    surplus = scheduler.bids(view) - scheduler.thresholds[:, None]
    rent = rents(surplus, scheduler.slots)
    for medium in media:
        if scheduler.rule and (links := list(medium.links)):
            offers, winners = surplus[links], scheduler.rule.fitted(surplus.T).T[links]
            first_loser = np.where(winners, 0, offers).max(axis=0)
            last_winner = np.where(winners, offers, offers.max(axis=0)).min(axis=0)
            rent[links] = np.maximum(np.where(winners, first_loser, last_winner), 0)
    return rent
