"""Progress on standard error: a bar on a terminal, and occasional lines in a log.

Nothing is shown outside `showing_progress`, so library calls are silent unless they are asked.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

Item = TypeVar("Item")

_PATIENCE = 1.0
"""Seconds before a bar appears, so that quick work shows none."""
_SECONDS_PER_LINE = 15.0

_shown = ContextVar("shown", default=False)
_innermost: ContextVar["Bar | None"] = ContextVar("innermost", default=None)


class Bar:
    """A `lasting` bar appears at once and stays when it is done. Its log lines are its notes."""

    def __init__(self, title: str, lasting: bool) -> None:
        self._title, self._lasting, self._shown = title, lasting, _shown.get()
        self._outer = _innermost.get()
        self._started = self._logged = monotonic()
        self._display: Progress | None = None
        self._task: TaskID | None = None
        self._fraction, self._note = 0.0, ""
        self._span = 1.0  # the share of the bar that the innermost `tracked` item fills
        self._depth = 0

    def show(self, fraction: float) -> None:
        self._fraction = fraction
        if not self._shown or (not self._lasting and monotonic() - self._started < _PATIENCE):
            return
        display = self._opened()
        if display.console.is_terminal:
            if self._task is None:
                self._task = display.add_task(self._title, total=1, note="")
            display.update(self._task, completed=fraction, note=self._note)
        elif not self._lasting and monotonic() - self._logged >= _SECONDS_PER_LINE:
            self._log()

    def note(self, text: str) -> None:
        self._note = text
        self.show(self._fraction)
        if self._shown and self._lasting and not self._opened().console.is_terminal:
            self._log()

    def tracked(self, items: Collection[Item], stage: str) -> Iterator[Item]:
        if self._depth == 0:
            self._fraction, self._note = 0.0, stage
        start, span = self._fraction, self._span
        self._depth += 1
        try:
            for done, item in enumerate(items):
                self._span = span / len(items)
                self.show(start + done * self._span)
                yield item
        finally:
            self._depth -= 1
            self._fraction, self._span = start + span, span

    def close(self) -> None:
        if self._display is not None:
            if self._task is not None and not self._lasting:
                self._display.remove_task(self._task)
            if self._outer is None and self._display.console.is_terminal:
                self._display.stop()

    def _log(self) -> None:
        self._logged = monotonic()
        line = f"{self._title} {self._fraction:4.0%}, {self._note}"
        self._opened().console.print(line, highlight=False, markup=False)

    def _opened(self) -> "Progress":
        """A terminal has room for one display, so a bar within another joins that one's."""
        if self._display is None:
            self._display = self._outer._opened() if self._outer else _display(self._lasting)
        return self._display


@contextmanager
def showing_progress(shown: bool = True) -> Iterator[None]:
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def progress_bar(title: str, lasting: bool = False) -> Iterator[Bar]:
    bar = Bar(title, lasting)
    token = _innermost.set(bar)
    try:
        yield bar
    finally:
        _innermost.reset(token)
        bar.close()


def tracked(items: Collection[Item], stage: str = "") -> Iterator[Item]:
    """The items, which fill the innermost bar: all of it, or the share of an item around them."""
    bar = _innermost.get()
    return bar.tracked(items, stage) if bar and bar._shown and not bar._lasting else iter(items)


def _display(lasting: bool) -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = [BarColumn(), TaskProgressColumn(), *([TimeRemainingColumn()] if lasting else [])]
    display = Progress(
        "{task.description}",
        *columns,
        "{task.fields[note]}",
        console=console,
        disable=not console.is_terminal,
        refresh_per_second=2,
        transient=not lasting,
        redirect_stdout=False,
    )
    display.start()
    return display
