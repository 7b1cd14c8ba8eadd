"""`dvoi trace`."""

from pathlib import Path
from typing import Annotated

import typer

from dvoi_cli.options import POLICY_HELP, ScenarioArgument, StochasticFlag
from dvoi_cli.printing import running_policies, show, tell, terminal_width, write


def trace(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for tables and figures.")],
    policy: Annotated[
        list[str] | None, typer.Option(metavar="P", help=f"{POLICY_HELP} Default: dvoi.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="Fixes the episode.")] = 0,
    inputs: Annotated[
        list[str] | None,
        typer.Option(
            metavar="known|estimated",
            help="What the sensors know of the inputs. Give both to overlay them.",
        ),
    ] = None,
    loop: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Save and draw this loop. Repeat for more. Default: save all, and draw a few.",
        ),
    ] = None,
    stochastic: StochasticFlag = False,
) -> None:
    """Record one episode as CSV, and draw the paper's figures of it."""
    from dvoi_gym.scenario import load_scenario
    from dvoi_studies.report.folder import OutputFolder
    from dvoi_studies.report.tables import trace_table
    from dvoi_studies.report.text import table_text
    from dvoi_studies.report.trace_files import TraceFiles
    from dvoi_studies.tracing import trace_policies

    loaded, loops = load_scenario(scenario), loop or None
    files = TraceFiles(loaded, loops)
    folder = OutputFolder(out, "trace", files.names)
    with running_policies():
        runs = trace_policies(
            loaded,
            policy or (),
            seed=seed,
            inputs=inputs or (),
            loops=loops,
            deterministic=not stochastic,
        )
    show(table_text(trace_table(runs), terminal_width()))
    others = "; --loop picks others" if len(files.drawn) < len(loaded.loops) else ""
    tell(f"Drawing {', '.join(files.drawn)}{others}")
    write(folder, files.of(runs))
