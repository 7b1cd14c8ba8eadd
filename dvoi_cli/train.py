"""`dvoi train`."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dvoi_cli.options import ScenarioArgument
from dvoi_cli.printing import show, tell

if TYPE_CHECKING:
    from dvoi_agents import LearnedScheduler


def train(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to write.")],
    steps: Annotated[
        int | None, typer.Option(help="Decisions to learn from. By default, set by the scenario.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Fixes the episodes and the result.")] = 0,
    centralised: Annotated[
        bool, typer.Option("--centralised", "--centralized", help="Let the scheduler see all hops.")
    ] = False,
    algorithm: Annotated[str, typer.Option(help="ppo, a2c or dqn.")] = "ppo",
    budgets: Annotated[
        bool, typer.Option("--budgets", help="Learn the prices that meet the hops' budgets.")
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Carry on from the folder's last checkpoint.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the run in the folder.")
    ] = False,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="Change a hyperparameter, as in gamma=0.99."
        ),
    ] = None,
) -> None:
    """Train a scheduler with Stable-Baselines3."""
    import dvoi_agents
    from dvoi_gym.support.shell import command_line

    try:
        scheduler = dvoi_agents.train(
            scenario,
            out,
            steps=steps,
            seed=seed,
            centralised=centralised,
            algorithm=algorithm.lower(),
            budgets=budgets,
            resume=resume,
            overwrite=overwrite,
            hyperparameters=dict(map(name_and_value, changes or ())),
            progress=True,
        )
    except KeyboardInterrupt:
        tell("Stopped. To carry on, repeat with --resume (and no --overwrite).")
        raise
    _print_summary(scheduler)
    show(f"The run is in {out}. To compare it with the baselines on fresh episodes:")
    # With a separator in it, the folder cannot be taken for a baseline or an option.
    folder = str(out) if len(out.parts) > 1 else os.path.join(os.curdir, out)
    rival = (scheduler.run["verdict"] or {}).get("rival", "threshold")
    policies = dict.fromkeys(["periodic", "dvoi", "threshold", rival, folder])
    rows = [word for policy in policies for word in ("--policy", policy)]
    show(f"  {command_line(['dvoi', 'compare', scenario, *rows])}")


def name_and_value(change: str) -> tuple[str, Any]:
    name, equals, text = change.partition("=")
    if not equals:
        raise typer.BadParameter(f"expected NAME=VALUE, not {change!r}", param_hint="--set")
    for read in (float, json.loads):
        try:
            return name.strip(), read(text)
        except ValueError:
            continue
    return name.strip(), text


def _print_summary(scheduler: "LearnedScheduler") -> None:
    from dvoi_agents.runs.verdict import verdict_text
    from dvoi_gym.support.messages import printable

    run = scheduler.run
    best, budgets = run["best"], run["settings"]["budgets"]
    show(
        f"Kept the {scheduler.information} scheduler from step {best['steps']:,} "
        f"of {run['history'][-1]['steps']:,}."
    )
    costs = {"learned" if best["steps"] else "kept": best["cost"], **run["baselines"]}
    show(
        f"{'Cost at the budgets' if budgets else 'Excess cost'} on the "
        f"{run['validation_episodes']:,} validation episodes that chose it: "
        + ", ".join(f"{name} {cost:.5g}" for name, cost in costs.items())
    )
    hops = zip(scheduler.scenario.hops, best["transmissions"], best["prices"], strict=True)
    for hop, use, price in hops:
        if budgets and hop.budget is not None:
            name = printable(hop.name)
            show(f"  {name}: {use:.1f} requests of {hop.budget:g}, at price {price:.4g}")
    verdict = verdict_text(run["verdict"]) if run["verdict"] else ""
    if verdict and verdict not in (run["note"] or ""):
        show(f"Verdict: {verdict}.")
    if run["note"]:
        show(f"Note: {run['note']}.")
