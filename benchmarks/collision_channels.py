"""Set `splitting` against `periodic` on generated collision channels.

Run `python benchmarks/collision_channels.py`. It takes about half a minute of CPU a scenario,
and exits with status 1 if `splitting` is ever worse beyond sampling error.
"""

import argparse
import sys
from typing import Any

import numpy as np

from dvoi_baselines import make
from dvoi_gym import Scenario, compare

ROUTES = (
    [["air"]],
    [["air"], ["air", "relay"]],
    [["air", "wire"]],
    [["wire", "air"], ["air"]],
    [["air"], ["other"], ["air", "other"]],
    [["air"], ["wire"]],
)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, help="one per scenario; by default 0 to 23")
    parser.add_argument("--episodes", type=int, default=2000)
    arguments = parser.parse_args()

    worse = 0
    for seed in arguments.seeds or range(24):
        scenario = generated(seed)
        policies = {name: make(name, scenario) for name in ("periodic", "splitting")}
        results = compare(scenario, policies, arguments.episodes, reference="periodic", workers=1)
        ours, periodic = results["splitting"], results["periodic"].excess_cost
        worse += (ours.difference or 0) > (ours.difference_ci95 or 0)
        print(
            f"{seed:3}: {len(scenario.links):2} links, periodic {periodic:9.4g}, and as a share of "
            f"it splitting {ours.excess_cost / periodic:.3f}{', heavy tail' * ours.heavy_tailed}",
            flush=True,
        )
    print(f"splitting is worse on {worse}")
    return int(worse > 0)


def generated(seed: int) -> Scenario:
    """Up to three kinds of plant, from stable to unstable, on one of the `ROUTES` in turn."""
    generator = np.random.default_rng(seed)

    def pick(*options: Any) -> Any:
        return options[generator.integers(len(options))]

    def hop(name: str, **keys: Any) -> dict[str, Any]:
        losses = pick({}, {}, {"loss": 0.15}, {"loss": 0.1, "burst": 3, "channel_state": "current"})
        return {"name": name, "price": pick(0, 0.5, 5, 50), "delay": pick(1, 1, 2)} | losses | keys

    def loop(index: int, route: list[str]) -> dict[str, Any]:
        pole = pick(0.8, 0.95, 1, 1, 1.03, 1.08, 1.2)
        plant = pick(
            {"A": pole, "B": 1, "C": 1, "V": 0.1, "R": 0.1},
            {"A": [[pole, 0.2], [0, 0.9]], "B": [0, 1], "C": [1, 0], "V": 0.1, "R": 0.1},
            {"A": pole},
        )
        count = pick(2, 3) if pole > 1.05 else pick(2, 4, 8)
        return plant | {
            "name": f"loop{index}",
            "route": route,
            "count": count,
            "Q": 1,
            "W": pick(0.1, 1, 1, 10),
        }

    hops = [
        hop("air", backoff=1, capacity=pick(1, 2)),
        hop("relay", shares="air"),
        hop("other", backoff=1),
        hop("wire", capacity=pick(1, 2, 100)),
    ]
    routes = ROUTES[seed % len(ROUTES)]
    loops = [loop(index, routes[index % len(routes)]) for index in range(pick(len(routes), 3))]
    return Scenario(horizon=100, hops=hops, loops=loops)


if __name__ == "__main__":
    sys.exit(main())
