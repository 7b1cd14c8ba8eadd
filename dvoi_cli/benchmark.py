"""`dvoi benchmark`."""

from pathlib import Path
from typing import Annotated

import typer

from dvoi_cli.options import POLICY_HELP, JsonFlag
from dvoi_cli.printing import running_policies, show, tell, terminal_width, write

_PATTERN_HELP = (
    "P may hold {scenario} and a * over training seeds, as in 'runs/{scenario}/seed-*'. For your "
    "own files, 'module:factory:PATTERN' calls factory(scenario, path) on each."
)


def benchmark(
    policy: Annotated[list[str], typer.Option(metavar="P", help=f"{POLICY_HELP} {_PATTERN_HELP}")],
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            metavar="S",
            help="A built-in name, or a TOML or JSON file. Repeat for more. Default: every "
            "built-in scenario.",
        ),
    ] = None,
    episodes: Annotated[int, typer.Option(metavar="N", help="Episodes per run.")] = 2000,
    seed: Annotated[
        int, typer.Option(metavar="N", help="Fixes the episodes and the bootstrap.")
    ] = 0,
    stochastic: Annotated[
        bool,
        typer.Option(
            "--stochastic", help="Sample each policy's actions. The seed fixes the draws."
        ),
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write JSON, CSV, LaTeX, a figure and an HTML report."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Score policies against the best baselines, on every built-in scenario."""
    from dvoi_gym.scenario import BUILTIN_NAMES
    from dvoi_studies import benchmarking
    from dvoi_studies.benchmarking import documents
    from dvoi_studies.benchmarking.data import benchmark_json
    from dvoi_studies.report.folder import OutputFolder

    if out is not None:
        folder = OutputFolder(out, "benchmark", documents.FILE_NAMES)
    with running_policies():
        found = benchmarking.benchmark(
            policy,
            scenario or BUILTIN_NAMES,
            episodes,
            seed,
            deterministic=not stochastic,
            progress=tell,
        )
    show(benchmark_json(found) if as_json else documents.benchmark_text(found, terminal_width()))
    if out is not None:
        write(folder, documents.benchmark_files(found))
