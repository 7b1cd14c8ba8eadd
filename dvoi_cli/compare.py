"""`dvoi compare`."""

from typing import Annotated

import typer


def compare(
    scenario: Annotated[str, typer.Argument(help="A built-in name, or a TOML or JSON file.")],
    policy: Annotated[list[str] | None, typer.Option(help="A policy; repeat for more.")] = None,
    episodes: int = 2000,
    seed: int = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Run policies on the same episodes and compare their costs."""
    import dataclasses
    import json

    import dvoi_gym
    from dvoi_agents.lookup import find_policy

    loaded = dvoi_gym.load_scenario(scenario)
    specs = policy or ["always", "periodic", "dvoi"]
    policies = {spec: find_policy(spec, loaded) for spec in dict.fromkeys([*specs, "dvoi"])}
    results = dvoi_gym.compare(loaded, policies, episodes, seed, reference="dvoi")
    rows = [{"policy": spec, **dataclasses.asdict(results[spec])} for spec in specs]
    if as_json:
        typer.echo(json.dumps({"format": 1, "floor": dvoi_gym.floor(loaded), "rows": rows}))
        return
    for row in rows:
        typer.echo("{policy}  {information}  {excess_cost:.6g} ± {excess_ci95:.2g}".format(**row))
