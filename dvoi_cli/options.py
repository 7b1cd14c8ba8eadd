"""The arguments that commands share."""

from typing import Annotated

import typer

POLICY_HELP = (
    "A baseline (always, never, random, periodic, periodic:6, aoi, dvoi, threshold, "
    "threshold:centralised, optimal), pretrained, pretrained:centralised, a run folder, or "
    "module:factory. Repeat for more."
)
ScenarioArgument = Annotated[str, typer.Argument(help="A built-in name, or a TOML or JSON file.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of tables.")]
