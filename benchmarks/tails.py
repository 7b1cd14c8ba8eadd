"""Look for deadlocks: `splitting` and each shipped scheduler for a medium, over a million episodes.

Run `python benchmarks/tails.py`. It takes about half an hour of CPU, and exits with status 1 if an
episode costs more than ten times the median.
"""

import argparse
import sys
from functools import partial

import numpy as np

import dvoi_agents
from dvoi_baselines import make
from dvoi_baselines.registry import applicable
from dvoi_gym import evaluate, load_scenario
from dvoi_gym.scenario import BUILTIN_NAMES

MAKERS = {"splitting": partial(make, "splitting"), "pretrained": dvoi_agents.pretrained}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", help="by default, all built-in ones with a medium")
    parser.add_argument("--policy", choices=MAKERS, action="append", help="by default both")
    parser.add_argument("--episodes", type=int, default=1_000_000)
    parser.add_argument("--workers", type=int, help="threads; by default one per core")
    arguments = parser.parse_args()

    worst, options = 0.0, {"seed": 1, "workers": arguments.workers, "keep_episodes": True}
    for name in arguments.scenarios or [n for n in BUILTIN_NAMES if load_scenario(n).media]:
        policies = applicable(arguments.policy or MAKERS, lambda kind, on=name: MAKERS[kind](on))
        for kind, policy in policies.items():
            result = evaluate(name, policy, arguments.episodes, **options)
            median, largest = np.quantile(result.episode_excess_costs, [0.5, 1])
            worst = max(worst, largest / median)
            print(
                f"{kind} on {name}: mean {result.excess_cost:.0f} ± {result.excess_ci95:.0f}, "
                f"median {median:.0f}, largest {largest:.0f}, or {largest / median:.2f} times it",
                flush=True,
            )
    return int(worst > 10)


if __name__ == "__main__":
    sys.exit(main())
