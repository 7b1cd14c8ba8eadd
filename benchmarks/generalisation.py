"""Default training against dVoI, on five scenarios that the defaults were not tuned on.

Run `python benchmarks/generalisation.py`. It takes a few minutes, and exits with status 1 if a
learned scheduler is significantly worse than dVoI.
"""

import argparse
import sys
import tempfile
import time
from typing import Any

import numpy as np

import dvoi_agents
import dvoi_baselines
from dvoi_gym import Scenario, compare


def scalar_loop(name: str, A: float, cost: float = 1.0, **keys: Any) -> dict[str, Any]:
    plant = {"A": A, "B": 1, "C": 1, "W": 0.5, "V": 0.2}
    return {"name": name, **plant, "Q": cost, "R": 0.3 * cost, **keys}


def masses() -> Scenario:
    """Three masses in a row, joined by springs and pushed at both ends."""
    stiffness = np.array([[-2, 2, 0], [2, -4, 2], [0, 2, -2]])
    loop = {
        "name": "masses",
        "dt": 0.1,
        "A": np.block([[np.zeros((3, 3)), np.eye(3)], [stiffness, -0.05 * np.eye(3)]]),
        "B": np.eye(6)[:, [3, 5]],
        "C": np.eye(6)[:3],
        "W": [0.001] * 3 + [0.02] * 3,
        "V": 0.01,
        "Q": [10] * 3 + [1] * 3,
        "R": 0.2,
    }
    hops = [{"name": f"hop{index}", "price": price} for index, price in enumerate((1, 3, 0.5, 2))]
    return Scenario(name="6 states, 2 inputs, 4 hops", horizon=300, hops=hops, loops=[loop])


def large_costs() -> Scenario:
    hops = [{"name": "radio", "price": 3e6, "loss": 0.25}, {"name": "bus", "price": 8e6}]
    servo = {
        "name": "servo",
        "A": [[1, 0.2], [0, 0.9]],
        "B": [0, 0.2],
        "C": [1, 0],
        "W": 0.05,
        "V": 0.02,
        "Q": [5e6, 1e6],
        "R": 1e5,
    }
    loops = [servo, scalar_loop("heater", 1.05, 1e6, route=["bus", "radio"])]
    return Scenario(name="costs × 10⁶, opposite routes", horizon=120, hops=hops, loops=loops)


def small_costs() -> Scenario:
    hops = [{"name": "cell", "price": 0.5e-6, "capacity": 3, "loss": 0.15, "delay": 0}]
    loops = [scalar_loop(f"a{A}", A, 1e-6, count=5) for A in (0.6, 1.0, 1.25)]
    return Scenario(name="costs × 10⁻⁶, 15 loops, 3 slots", horizon=80, hops=hops, loops=loops)


def zero_price() -> Scenario:
    hops = [{"name": "metered", "price": 6}, {"name": "free", "price": 0, "loss": 0.3}]
    loops = [scalar_loop("drift", 1.0), scalar_loop("runaway", 1.15)]
    return Scenario(name="a zero price, on a lossy hop", horizon=150, hops=hops, loops=loops)


def long_delay() -> Scenario:
    hops = [{"name": "ground", "price": 2}, {"name": "satellite", "price": 10, "delay": 40}]
    loops = [scalar_loop("orbit", 1.005)]
    return Scenario(name="a delay of 41 steps", horizon=400, hops=hops, loops=loops)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the training seed")
    parser.add_argument("--episodes", type=int, default=10_000)
    arguments = parser.parse_args()

    print("| scenario | dVoI | `threshold` | learned | learned − dVoI | CPU time |")
    print("| --- | --- | --- | --- | --- | --- |")
    worse = False
    for scenario in (masses(), large_costs(), small_costs(), zero_price(), long_delay()):
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            learned = dvoi_agents.train(scenario, folder, seed=arguments.seed)
            seconds = time.process_time() - start
        policies = {name: dvoi_baselines.make(name, scenario) for name in ("dvoi", "threshold")}
        results = compare(
            scenario, {**policies, "learned": learned}, arguments.episodes, reference="dvoi"
        )
        dvoi, _, ours = results.values()
        change, margin = ours.difference or 0.0, ours.difference_ci95 or 0.0
        worse |= change > margin
        costs = " | ".join(f"{result.excess_cost:.4g}" for result in results.values())
        percent = (
            f"{100 * change / dvoi.excess_cost:+.2f} ± {100 * margin / dvoi.excess_cost:.2f} %"
        )
        note = f" ({learned.run['note']})" if learned.run["note"] else ""
        print(f"| {scenario.name} | {costs} | {percent}{note} | {seconds:.0f} s |", flush=True)
    return int(worse)


if __name__ == "__main__":
    sys.exit(main())
