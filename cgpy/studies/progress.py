"""A study's progress and time left on standard error: a bar on a terminal, lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress

_SECONDS_BETWEEN_LINES = 30


class Pace:
    """Describes progress. Rows that an earlier run finished say nothing of this run's speed."""

    def __init__(self) -> None:
        self._start: tuple[float, int] | None = None

    def describe(self, done: int, total: int, now: float) -> str:
        self._start = began, before = self._start or (now, done)
        text = f"{done:,} of {total:,} replicates"
        if done == before:
            return text
        left = (now - began) * (total - done) / (done - before)
        return f"{text}, {timedelta(seconds=round(left))} left"


@contextmanager
def display() -> Iterator[Callable[[int, int], None]]:
    console, pace, last = Console(stderr=True), Pace(), time.monotonic()

    def line(done: int, total: int) -> None:
        nonlocal last
        text = pace.describe(done, total, now := time.monotonic())
        if now - last >= _SECONDS_BETWEEN_LINES:
            print(text, file=sys.stderr, flush=True)
            last = now

    if not console.is_terminal:
        yield line
        return
    with Progress(BarColumn(), "{task.description}", console=console, transient=True) as bar:
        task = bar.add_task("")
        yield lambda done, total: bar.update(
            task,
            completed=done,
            total=total,
            description=pace.describe(done, total, time.monotonic()),
        )
