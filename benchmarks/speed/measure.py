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


Clock = Callable[[], float]


def seconds(work: Callable[[], object], clock: Clock = time.perf_counter) -> float:
    start = clock()
    work()
    return clock() - start


def median_seconds(
    *works: Callable[[], object], rounds: int = 15, clock: Clock = time.perf_counter
) -> list[float]:
    """After a warm-up, run the works in turn, so that a slow spell of the machine hits them all."""
    times = [[seconds(work, clock) for work in works] for _ in range(rounds + 1)][1:]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def median_cpu_seconds(*works: Callable[[], object], rounds: int = 15) -> list[float]:
    """For work on one core: this leaves out the time that other processes take from it."""
    return median_seconds(*works, rounds=rounds, clock=time.process_time)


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
