"""Default training against the baselines, on scenarios that the defaults were not tuned on.

Run `python benchmarks/generalisation.py`. It takes about ten minutes, and exits with status 1 if a
learned scheduler is clearly worse than `threshold` and its run claims a win.
"""

import argparse
import sys
import tempfile
import time
from typing import Any

import numpy as np

import dvoi_agents
from dvoi_agents.runs.verdict import verdict_text
from dvoi_agents.training.start import baseline
from dvoi_gym import Scenario, compare
from dvoi_studies.report.tables import mark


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


def vector_radios() -> Scenario:
    cart = {"A": [[0, 1], [0, -0.2]], "B": [0, 1], "C": [1, 0], "dt": 0.2}
    loop = {"name": "cart", "count": 8, **cart, "W": [0.01, 0.1], "V": 0.01, "Q": [5, 1], "R": 0.2}
    hops = [{"name": "air", "price": 0.3, "backoff": 3}]
    return Scenario(name="8 carts of 2 states, backoff 3", horizon=150, hops=hops, loops=[loop])


def unstable_radios() -> Scenario:
    hops = [{"name": "air", "price": 0.2, "backoff": 1}]
    loops = [scalar_loop(f"a{A}", A, count=3) for A in (1.04, 1.1)]
    return Scenario(name="6 unstable plants, ALOHA", horizon=200, hops=hops, loops=loops)


def many_radios() -> Scenario:
    hops = [{"name": "air", "price": 0.5, "backoff": 8, "capacity": 2, "loss": 0.05}]
    loops = [scalar_loop("drift", 1.0, count=30), scalar_loop("calm", 0.95, count=20)]
    return Scenario(name="50 radios, backoff 8, 2 slots", horizon=120, hops=hops, loops=loops)


def medium_then_schedule() -> Scenario:
    hops = [
        {"name": "air", "price": 0.4, "backoff": 4, "capacity": 2},
        {"name": "uplink", "price": 1, "capacity": 1, "loss": 0.1},
    ]
    loops = [scalar_loop("drift", 1.0, count=5), scalar_loop("tilt", 1.03, count=3)]
    return Scenario(name="a medium, then a scheduled hop", horizon=150, hops=hops, loops=loops)


GROUPS = {
    "scheduled": (masses, large_costs, small_costs, zero_price, long_delay),
    "radios": (vector_radios, unstable_radios, many_radios, medium_then_schedule),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--group", choices=GROUPS, help="by default, both")
    parser.add_argument("--seed", type=int, default=0, help="the training seed")
    parser.add_argument("--episodes", type=int, default=10_000)
    arguments = parser.parse_args()

    header = ["scenario", "`periodic`", "`threshold`", "learned", "learned − `threshold`"]
    print(f"| {' | '.join(header)} | CPU time | the run's verdict |\n{'| --- ' * 7}|")
    false_claims = 0
    for make in GROUPS.get(arguments.group) or [each for g in GROUPS.values() for each in g]:
        scenario = make()
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            learned = dvoi_agents.train(scenario, folder, seed=arguments.seed)
            seconds = time.process_time() - start
        policies = {name: baseline(name, scenario) for name in ("periodic", "threshold")}
        results = compare(
            scenario, {**policies, "learned": learned}, arguments.episodes, reference="threshold"
        )
        _, rival, ours = results.values()
        change, margin = ours.difference or 0.0, ours.difference_ci95 or 0.0
        verdict = verdict_text(learned.run["verdict"]).partition(":")[0]
        false_claims += change > margin and "scheduler beats" in verdict
        costs = " | ".join(f"{each.excess_cost:.4g}{mark(each)}" for each in results.values())
        share = 100 / rival.excess_cost
        percent = f"{share * change:+.2f} ± {share * margin:.2f} %"
        print(
            f"| {scenario.name} | {costs} | {percent} | {seconds:.0f} s | {verdict} |", flush=True
        )
    return int(false_claims > 0)


if __name__ == "__main__":
    sys.exit(main())
