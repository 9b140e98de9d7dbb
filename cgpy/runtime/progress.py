"""The `progress` argument of every long call: False, True, or a function of the work done."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

import numpy as np

from cgpy.errors import InputError

ProgressCallback = Callable[[int, int], object]
"""Called with the units of work that are done, and the units in all."""

Progress = bool | ProgressCallback | None
"""What a user passes as `progress`. None means False."""

_SECONDS_BETWEEN_LINES = 30


def no_progress(done: int, total: int) -> None:
    """The callback that shows nothing."""


@contextmanager
def progress_callback(progress: Progress, unit: str) -> Iterator[ProgressCallback]:
    """The function that a long call reports to, whatever the user passed as `progress`.

    True draws a bar on a terminal or in a notebook, and erases it at the end. Where standard error
    is a log, it writes a line every half minute. `unit` names what is counted, such as "sweeps".
    """
    if callable(progress):
        yield progress
    elif not isinstance(progress, bool | np.bool_ | None):
        raise InputError(
            f"progress must be True, False or a function of (done, total); got {progress!r}"
        )
    elif not progress:
        yield no_progress
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        with _bar(Pace(unit)) as callback:
            yield callback
    else:
        yield _log_lines(Pace(unit))


class Pace:
    """Puts progress into words, with the time that is left at the speed so far.

    The clock starts at the first report, since work that an earlier run finished, or that waited
    for the compiler, says nothing of the speed.
    """

    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._first_report: tuple[float, int] | None = None

    def describe(self, done: int, total: int, now: float) -> str:
        if self._first_report is None:
            self._first_report = now, done
        began, done_before = self._first_report
        text = f"{done:,} of {total:,} {self._unit}"
        if done == done_before:
            return text
        seconds_left = (now - began) * (total - done) / (done - done_before)
        return f"{text}, {timedelta(seconds=round(seconds_left))} left"


@contextmanager
def _bar(pace: Pace) -> Iterator[ProgressCallback]:
    # Rich is loaded only when a bar is drawn, to keep it out of every other start.
    import rich.console
    import rich.progress

    console = rich.console.Console(stderr=True)
    if console.is_jupyter:
        # Rich needs ipywidgets to redraw in a notebook, but a notebook obeys a carriage return.
        yield lambda done, total: _redraw_line(pace.describe(done, total, time.monotonic()))
        _redraw_line("")
        return
    columns = rich.progress.BarColumn(), "{task.description}"
    with rich.progress.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("starting", total=None)

        def update(done: int, total: int) -> None:
            text = pace.describe(done, total, time.monotonic())
            bar.update(task, completed=done, total=total, description=text)

        yield update


def _redraw_line(text: str) -> None:
    print(f"\r{text:<70}", end="", file=sys.stderr, flush=True)


def _log_lines(pace: Pace) -> ProgressCallback:
    last_written = time.monotonic()

    def write(done: int, total: int) -> None:
        nonlocal last_written
        now = time.monotonic()
        text = pace.describe(done, total, now)
        if now - last_written >= _SECONDS_BETWEEN_LINES:
            print(text, file=sys.stderr, flush=True)
            last_written = now

    return write
