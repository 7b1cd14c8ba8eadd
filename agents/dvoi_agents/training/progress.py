"""The progress bar."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn


class Bar:
    def __init__(self, progress: Progress, steps: int) -> None:
        self._progress, self._steps, self._done = progress, steps, 0
        self._task = progress.add_task("", total=steps, cost="")

    def show_steps(self, done: int) -> None:
        self._done = done
        self._progress.update(self._task, completed=done)

    def show_cost(self, cost: float) -> None:
        text = f"best validation cost {cost:.6g}"
        self._progress.update(self._task, cost=text)
        console = self._progress.console
        if not console.is_terminal:  # a log gets lines
            console.print(f"Training {self._done / self._steps:4.0%}, {text}", highlight=False)


@contextmanager
def progress_bar(shown: bool, steps: int) -> Iterator[Bar]:
    console = Console(stderr=True, quiet=not shown)
    columns = ("Training", BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    progress = Progress(
        *columns,
        "{task.fields[cost]}",
        console=console,
        disable=not (shown and console.is_terminal),
        refresh_per_second=2,
        redirect_stdout=False,
    )
    with progress:
        yield Bar(progress, steps)
