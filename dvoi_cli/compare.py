"""`dvoi compare`."""

from pathlib import Path
from typing import Annotated

import typer

from dvoi_cli.options import POLICY_HELP, JsonFlag, ScenarioArgument
from dvoi_cli.printing import running_policies, show, tell, terminal_width, write


def compare(
    scenario: ScenarioArgument,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="P", help=f"{POLICY_HELP} Default: the main baselines."),
    ] = None,
    episodes: Annotated[int, typer.Option(metavar="N", help="Episodes per policy.")] = 2000,
    seed: Annotated[int, typer.Option(metavar="S", help="Fixes the episodes.")] = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write JSON, CSV, LaTeX, figures and an HTML report."),
    ] = None,
    as_json: JsonFlag = False,
    bound: Annotated[
        bool,
        typer.Option(
            "--bound",
            help="Add a lower bound, to show how far each distributed row can be from the optimum.",
        ),
    ] = False,
    stochastic: Annotated[
        bool,
        typer.Option(
            "--stochastic", help="Sample each policy's actions. The seed fixes the draws."
        ),
    ] = False,
    tradeoff: Annotated[
        bool,
        typer.Option(
            "--tradeoff",
            help="Also scale the prices, and give control cost against requests for each policy.",
        ),
    ] = False,
    price_scale: Annotated[
        list[float] | None,
        typer.Option(metavar="X", help="Use this scale for --tradeoff. Repeat for more."),
    ] = None,
) -> None:
    """Run policies on the same episodes and compare their costs."""
    from dvoi_gym.scenario import load_scenario
    from dvoi_studies import comparing
    from dvoi_studies.report.data import comparison_json
    from dvoi_studies.report.folder import OutputFolder
    from dvoi_studies.report.text import comparison_text

    loaded = load_scenario(scenario)
    scales = price_scale or (comparing.DEFAULT_PRICE_SCALES if tradeoff else ())
    if out is not None:
        from dvoi_studies.report import files  # loads matplotlib

        folder = OutputFolder(out, "compare", files.comparison_file_names(bool(scales)))
    with running_policies():
        comparison = comparing.compare(
            loaded,
            policy or (),
            episodes,
            seed,
            bound,
            deterministic=not stochastic,
            price_scales=scales,
            progress=tell,
        )
    show(comparison_json(comparison) if as_json else comparison_text(comparison, terminal_width()))
    if out is not None:
        write(folder, files.comparison_files(comparison))
