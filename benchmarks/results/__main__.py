import argparse
import sys
from functools import partial
from pathlib import Path

from benchmarks.results.figure import differences_figure
from benchmarks.results.measure import measure
from benchmarks.results.page import FIGURE, results_page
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
        summaries = measure(
            options.work, options.steps, options.episodes, options.jobs, options.ray, tell
        )
    except UserError as error:
        parser.error(str(error))
    if failures := [failure for summary in summaries for failure in summary.failures]:
        for each in failures:
            tell(f"{each.job.scenario.name}, {each.job.label}: {each.traceback or each.error}")
        tell("The page drops no seed, so it was not written. Repeat the command to try again.")
        return 1
    page, figure = results_page(summaries), rendered(differences_figure(summaries), "png", dpi=150)
    (options.docs / FIGURE).parent.mkdir(parents=True, exist_ok=True)
    (options.docs / FIGURE).write_bytes(figure)
    (options.docs / "results.md").write_text(page, encoding="utf-8")
    tell(f"Wrote {options.docs / 'results.md'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
