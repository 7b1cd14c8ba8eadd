"""Timers, and the rows that the benchmark prints."""

import gc
import os
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Row(NamedTuple):
    name: str
    measured: str
    must: str = ""
    holds: bool = True
    detail: str = ""


def at_least(name: str, ratio: float, must: float, detail: str = "") -> Row:
    return Row(name, f"{ratio:.2f}x", f">= {must:g}x", ratio >= must, detail)


def at_most(name: str, ratio: float, must: float, detail: str = "") -> Row:
    return Row(name, f"{ratio:.2f}x", f"<= {must:g}x", ratio <= must, detail)


def true(name: str, holds: bool, detail: str = "") -> Row:
    return Row(name, "yes" if holds else "no", "yes", holds, detail)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(*works: Callable[[], object], rounds: int = 15) -> list[float]:
    """After a warm-up, run the works in turn, so that a slow spell of the machine hits them all."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)][1:]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def peak_bytes(work: Callable[[], object]) -> int:
    """The most that Python and NumPy hold at once. The kernel itself allocates nothing."""
    gc.collect()
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@contextmanager
def one_core() -> Iterator[None]:
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
