"""What each learner pays in a step. These costs steer training, and are never reported."""

import numpy as np

from dvoi_agents.scheduling.routes import routes, summing
from dvoi_gym.scenario import Scenario
from dvoi_gym.simulator import Simulator, records
from dvoi_gym.support.arrays import Floats


class LinkCosts:
    """The part of its loop's excess cost that a link can change, as [link, episode].

    A link's decisions reach only its own and the later links of its route. Each of those pays
    for its request, and pays the gain that it failed to deliver at once, where the true staleness
    cost would come after the delay and mixed with fresh noise. For a scheduler that ignores the
    signs of mismatches, the two differ in expectation by a constant. With estimated inputs they do
    not, so those loops pay their true staleness cost. Behind late or lost acknowledgements the gain
    shown is a mean that knows less than the fate, and it does depend on signs. Such loops pay
    `Simulator.missed_gains`, which are true ones with their cross terms.
    """

    def __init__(self, scenario: Scenario) -> None:
        links = scenario.links
        self._hops = np.array([link.hop for link in links])
        self._loops = np.array([link.loop for link in links])
        self._estimated = np.array(
            [scenario.loops[link.loop].inputs == "estimated" for link in links]
        )
        hiding = {link.loop for link in links if scenario.hops[link.hop].hides_fates}
        self._hiding = np.array([link.loop in hiding for link in links])
        onwards = [range(link, route.stop) for link, route in enumerate(routes(scenario))]
        self._onwards = summing(onwards, len(links)).astype(np.float64)

    def __call__(self, simulator: Simulator, gains: Floats, rents: Floats) -> Floats:
        """After a step, given the gains and rents before it."""
        requested = simulator.per_link(records.REQUESTED).T
        missed = gains * (1 - simulator.per_link(records.DELIVERED).T)
        if self._hiding.any():
            missed[self._hiding] = simulator.missed_gains().T[self._hiding]
        missed[self._estimated] = 0
        bills = requested * (simulator.prices[self._hops, None] + rents)
        costs: Floats = self._onwards @ (missed + bills)
        if self._estimated.any():
            staleness = simulator.per_loop(records.STALENESS).T
            costs[self._estimated] += staleness[self._loops[self._estimated]]
        return costs


def route_prices(scenario: Scenario, prices: Floats) -> Floats:
    """For each link, what a packet pays from there to the controller."""
    own = prices[[link.hop for link in scenario.links]]
    return np.array([own[link : route.stop].sum() for link, route in enumerate(routes(scenario))])
