"""What a run's record says of it, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from dvoi_agents.scheduling.scheduler import LearnedScheduler
from dvoi_gym.support.messages import printable


def summary_lines(scheduler: LearnedScheduler) -> Iterator[str]:
    run, kind = scheduler.run, scheduler.information
    best, last, budgets = run["best"], run["history"][-1], run["settings"]["budgets"]
    yield f"Kept the {kind} scheduler from step {best['steps']:,} of {last['steps']:,}."
    costs = {"learned" if best["steps"] else "kept": best["cost"], **run["baselines"]}
    yield (
        f"{'Cost at the budgets' if budgets else 'Excess cost'} on the "
        f"{run['validation_episodes']:,} validation episodes that chose it: "
        + ", ".join(f"{name} {cost:.5g}" for name, cost in costs.items())
    )
    hops = zip(scheduler.scenario.hops, best["transmissions"], best["prices"], strict=True)
    for hop, use, price in hops:
        if budgets and hop.budget is not None:
            name = printable(hop.name)
            yield f"  {name}: {use:.1f} requests of {hop.budget:g}, at price {price:.4g}"
    if run["verdict"] and (verdict := verdict_text(run["verdict"])) not in (run["note"] or ""):
        yield f"Verdict: {verdict}."
    if run["note"]:
        yield f"Note: {run['note']}."


def verdict_text(verdict: Mapping[str, Any]) -> str:
    """How the kept scheduler fares against the best baseline that sees no more."""
    own, rival = verdict["excess_cost"], verdict["rival_excess_cost"]
    name = f"the best baseline, {verdict['rival']}"
    if is_beaten(verdict):
        outcome = f"{name}, is better than this scheduler"
    elif rival - own > verdict["difference_ci95"]:
        outcome = f"this scheduler beats {name}"
    else:
        outcome = f"this scheduler does not clearly beat {name}"
    return (
        f"{outcome}: on {verdict['episodes']:,} fresh episodes the baseline costs {rival:.5g} and "
        f"the scheduler {own:.5g}, a difference of {own - rival:+.3g} "
        f"± {verdict['difference_ci95']:.2g}"
    )


def is_beaten(verdict: Mapping[str, Any]) -> bool:
    return bool(verdict["excess_cost"] - verdict["rival_excess_cost"] > verdict["difference_ci95"])
