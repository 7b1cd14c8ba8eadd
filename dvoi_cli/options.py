"""The arguments that commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

POLICY_HELP = (
    "A baseline (such as periodic, periodic:6, dvoi, threshold or threshold:centralised), "
    "pretrained, pretrained:centralised, a run folder, or module:factory. Repeat for more."
)
ScenarioArgument = Annotated[str, Argument(help="A built-in name, or a TOML or JSON file.")]
JsonFlag = Annotated[bool, Option("--json", help="Print one JSON object in place of tables.")]
StochasticFlag = Annotated[
    bool, Option("--stochastic", help="Sample each policy's actions. The seed fixes the draws.")
]
Baselines = Annotated[
    list[str] | None, Option(metavar="P", help=f"{POLICY_HELP} Default: the main baselines.")
]
ReportFolder = Annotated[
    Path | None, Option(metavar="DIR", help="Write JSON, CSV, LaTeX, figures and an HTML report.")
]
