import argparse
import sys
from functools import partial
from pathlib import Path

import dvoi_baselines
from benchmarks.results import protocol
from benchmarks.results.figure import differences_figure
from benchmarks.results.measure import Findings, measure
from benchmarks.results.page import FIGURE, PROTOCOL_FIGURE, results_page
from dvoi_agents.runs.folder import RunFolder
from dvoi_agents.runs.loading import read_scheduler
from dvoi_gym import UserError
from dvoi_gym.plots.style import rendered

ROOT = Path(__file__).parents[2]

tell = partial(print, file=sys.stderr, flush=True)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Train, evaluate and write docs/results.md.")
    add = parser.add_argument
    add("--work", type=Path, default=ROOT / "runs" / "results", help="holds the runs, to resume")
    add("--docs", type=Path, default=ROOT / "docs", help="gets the page and its figure")
    add("--jobs", type=int, help="jobs at a time; by default one per core")
    add("--ray", metavar="ADDRESS", help="a running Ray cluster")
    add("--steps", type=int, help="shorten training, for a trial")
    add("--episodes", type=int, default=10_000)
    options = parser.parse_args(arguments)
    try:
        findings = measure(
            options.work, options.steps, options.episodes, options.jobs, options.ray, tell
        )
    except UserError as error:
        parser.error(str(error))
    summaries = [each.summary for each in findings]
    if failures := [failure for summary in summaries for failure in summary.failures]:
        for each in failures:
            tell(f"{each.job.scenario.name}, {each.job.label}: {each.traceback or each.error}")
        tell("The page drops no seed, so it was not written. Repeat the command to try again.")
        return 1
    write(findings, options.docs)
    tell(f"Wrote {options.docs / 'results.md'}")
    return 0


def write(findings: list[Findings], docs: Path) -> None:
    summaries = {each.summary.scenario.name: each.summary for each in findings}
    figures = {FIGURE: differences_figure(list(summaries.values()))}
    if summary := summaries.get(protocol.SCENARIO):
        schedulers = {
            "PPO, seed 0": read_scheduler(RunFolder(summary.groups[0].trials[0].folder)),
            "threshold": dvoi_baselines.make("threshold", summary.scenario),
        }
        figures[PROTOCOL_FIGURE] = protocol.protocol_figure(schedulers)
    page = results_page(findings)
    for name, figure in figures.items():
        (docs / name).parent.mkdir(parents=True, exist_ok=True)
        (docs / name).write_bytes(rendered(figure, "png", dpi=150))
    (docs / "results.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    sys.exit(main())
