"""The exact expected excess cost of one loop whose sensor sends at fixed steps.

Relays forward on arrival and retry after a loss, and the sensor knows the inputs. Data flows one
way, so each link can be put on the sensor's clock: a packet sent at step s then crosses the whole
route at s, unless it is lost, and the delays only show in the weight G_s = F_{s+D} A^D.
"""

from collections.abc import Callable

import numpy as np

from dvoi_baselines.coverage import LQG_KEYS, Coverage
from dvoi_baselines.routes import Route
from dvoi_gym.lqg import transposed
from dvoi_gym.support.arrays import Flags, Floats

COVERAGE = Coverage("name price delay loss capacity budget backoff shares", LQG_KEYS)


def unavoidable_staleness(route: Route) -> float:
    """The expected cost of each innovation in the D steps that it needs to reach the controller."""
    A, Z, F = route.design.A, route.design.Z, route.design.Gamma_root
    power, cost = np.eye(len(A)), 0.0
    for age in range(min(route.delay, len(F))):
        root = F[age:] @ power
        cost += float(np.sum((root @ Z[: len(root)]) * root))
        power = A @ power
    return cost


def schedule_costs(route: Route, due: Callable[[int], Flags]) -> Floats:
    """The cost of several schedules, where `due(s)` says which of them send at step s."""
    A, Z = route.design.A, route.design.Z
    weights = transposed(route.gain_root) @ route.gain_root
    legs, count = _legs(route), len(due(0))
    # Per node and schedule, the covariance of the sensor's estimate minus the node's.
    errors = np.zeros((len(legs) + 1, *A.shape, count))
    # The probability that one node has a newer measurement than another.
    ahead = np.zeros((len(legs) + 1, len(legs) + 1, count))
    costs = np.full(count, unavoidable_staleness(route))
    with np.errstate(over="ignore", invalid="ignore"):
        for step, weight in enumerate(weights):
            errors[1:] = A @ np.swapaxes(A @ errors[1:], 1, 2) + Z[step, :, :, None]
            ahead[0, 1:] = 1
            for node, (success, price) in enumerate(legs):
                tries = due(step) if node == 0 else 1.0
                costs += price * tries * ahead[node, node + 1]
                through = success * tries
                errors[node + 1] = (1 - through) * errors[node + 1] + through * errors[node]
                if len(legs) > 1:
                    ahead += through * (_after_delivery(ahead, node) - ahead)
            costs += weight.ravel() @ errors[-1].reshape(-1, count)
    return np.where(np.isfinite(costs), costs, np.inf)


def _after_delivery(ahead: Floats, node: int) -> Floats:
    after = ahead.copy()
    after[node + 1] = after[node]
    after[:, node + 1] = after[:, node]
    return after


def _legs(route: Route) -> list[tuple[float, float]]:
    """Each try's chance of success and expected price. Lossless relays join the leg before them."""
    legs: list[tuple[float, float]] = []
    for hop in route.hops:
        if legs and hop.mean_loss == 0:
            success, price = legs.pop()
            legs.append((success, price + success * hop.price))
        else:
            legs.append((1 - hop.mean_loss, hop.price))
    return legs
