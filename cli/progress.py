"""The progress of a run or of many: a bar on a terminal, and plain lines anywhere else."""

import sys
import time
from collections import deque
from datetime import timedelta
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ..analysis import formatting
from ..graph import DayClosed, ElectionHeld, Event, Notice, YearOpened
from .shell import say

if TYPE_CHECKING:
    from ..analysis.execution.jobs import JobResult


class _Bar:
    """Where there is no terminal, it prints a line now and then."""

    LINE_SECONDS = 10

    def __init__(self, text: str, done: int, total: int, plain: bool = False) -> None:
        self._total, self._printed = total, 0.0
        columns = BarColumn(bar_width=None), TextColumn("{task.description}", markup=False)
        self._bar = Progress(
            *columns,
            console=Console(stderr=True),
            transient=True,
            disable=plain or not sys.stderr.isatty(),
        )
        self._task = self._bar.add_task(text, total=total, completed=done)

    def _show(self, text: str, done: int) -> None:
        if not self._bar.disable:
            self._bar.update(self._task, completed=done, description=text)
        elif (now := time.monotonic()) - self._printed >= self.LINE_SECONDS or done == self._total:
            self._printed = now
            say(text)

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()


class RunsDisplay(_Bar):
    """It counts an experiment's runs as they end, and names only those that did not finish."""

    LINE_SECONDS = 60

    def __init__(self, runs: int, folder: Path) -> None:
        super().__init__(f"0 of about {runs:,} runs", 0, runs)
        self._folder, self._ended = folder, count(1)

    def __call__(self, result: "JobResult") -> None:
        """Count one more run."""
        if result.status != "finished":
            place = result.out.relative_to(self._folder).as_posix()
            say(f"{place}: {result.status}. {result.message}")
        done = next(self._ended)
        self._show(f"{done:,} of about {self._total:,} runs", done)


class ProgressDisplay(_Bar):
    """A listener for a run's events."""

    def __init__(self, days: int, done: int, calls: int, plain: bool = False) -> None:
        """`plain` asks for lines on a terminal too, since a bar would draw over typing."""
        super().__init__(f"day {done}/{days}", done, days, plain)
        self.notices: list[str] = []
        self._days = days
        self._marks = deque([(time.monotonic(), done, calls)], maxlen=50)

    def __call__(self, event: Event) -> None:
        """Show one event."""
        match event:
            case Notice(text):
                self.notices.append(text)
                say(f"Notice: {text}")
            case YearOpened(year, rates):
                say(f"Year {year}: rates {formatting.rates(rates)}")
            case ElectionHeld(year, winner, share):
                outcome = (
                    "no valid vote"
                    if winner is None
                    else f"candidate {winner} wins with {share:.0%}"
                )
                say(f"Election for year {year}: {outcome}")
            case DayClosed():
                self._advance(event)

    def _advance(self, event: DayClosed) -> None:
        now, done = time.monotonic(), event.day + 1
        then, days, calls = self._marks[0]
        self._marks.append((now, done, event.calls))
        seconds = max(now - then, 1e-9)
        left = timedelta(seconds=round((self._days - done) * seconds / max(done - days, 1)))
        pace = f"{formatting.pace((event.calls - calls) / seconds)} calls/s"
        text = (
            f"day {done}/{self._days}, year {event.year}, welfare {formatting.number(event.swf)}, "
            f"{pace}, {left} left"
        )
        self._show(text, done)
