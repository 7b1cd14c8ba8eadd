"""The numerical section of Ugo Abara and Hirche's paper: a pendulum on a cart, behind two hops.

    python examples/paper.py --out out/paper

It draws the paper's Figures 4 to 10 from one episode, with known and with estimated inputs. One
episode says little, so it then gives means over many.
"""

import argparse
from pathlib import Path

import dvoi_baselines
import dvoi_gym
from dvoi_gym.plots import save_figure, traces
from dvoi_gym.trace import record_trace

STATES = ["Position (m)", "Velocity (m/s)", "Pitch (rad)", "Pitch rate (rad/s)"]
PUBLISHED_REQUESTS = (19, 11)


def draw_episode(scenarios, seed, out):
    runs = {
        label: record_trace(scenario, dvoi_baselines.make("dvoi", scenario), seed)
        for label, scenario in scenarios.items()
    }
    out.mkdir(parents=True, exist_ok=True)
    save_figure(traces.dvoi(runs), out / "figures-4-5-dvoi")
    save_figure(traces.aoi(runs), out / "figure-6-aoi")
    save_figure(traces.relative_aoi(runs), out / "figure-7-relative-aoi")
    save_figure(traces.states(runs, labels=STATES), out / "figures-8-9-states")
    save_figure(traces.inputs(runs, labels=["Force (N)"]), out / "figure-10-input")

    print(f"One episode (seed {seed}), drawn in {out}: requests on each hop")
    print(f"  {'the paper':<26}{savings(PUBLISHED_REQUESTS, scenarios['known inputs'].horizon)}")
    for label, run in runs.items():
        print(f"  {label:<26}{savings(run.transmissions, run.scenario.horizon)}")


def print_means(scenarios, episodes, seed):
    print(f"\nMeans of {episodes} episodes: total cost ± 95% interval, requests on each hop")
    for label, scenario in scenarios.items():
        # The paper's "periodic" policy sends at every step, which is `always` here.
        policies = {name: dvoi_baselines.make(name, scenario) for name in ("dvoi", "always")}
        for name, result in dvoi_gym.compare(scenario, policies, episodes, seed).items():
            cost = f"{result.total_cost:5.0f} ± {result.total_ci95:.0f}"
            requests = ", ".join(f"{count:.1f}" for count in result.transmissions)
            print(f"  {f'{name}, {label}':<26}{cost:<14}{requests}")


def savings(requests, horizon):
    return ", ".join(f"{count} ({1 - count / horizon:.1%} saved)" for count in requests)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="folder for figures")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=20_000)
    arguments = parser.parse_args()

    pendulum = dvoi_gym.load_scenario("pendulum")
    scenarios = {f"{kind} inputs": pendulum.with_inputs(kind) for kind in ("known", "estimated")}
    draw_episode(scenarios, arguments.seed, arguments.out)
    print_means(scenarios, arguments.episodes, arguments.seed)


if __name__ == "__main__":
    main()
