"""A run's progress: a bar on a terminal, and plain lines anywhere else."""

import sys
import time
from collections import deque
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ..analysis import formatting
from ..graph import DayClosed, ElectionHeld, Event, Notice, YearOpened
from .shell import say

LINE_SECONDS = 10


class ProgressDisplay:
    """A listener for a run's events."""

    def __init__(self, days: int, done: int, calls: int, plain: bool = False) -> None:
        """`plain` asks for lines on a terminal too, since a bar would draw over typing."""
        self.notices: list[str] = []
        self._days, self._printed = days, 0.0
        self._marks = deque([(time.monotonic(), done, calls)], maxlen=50)
        columns = BarColumn(bar_width=None), TextColumn("{task.description}", markup=False)
        self._bar = Progress(
            *columns,
            console=Console(stderr=True),
            transient=True,
            disable=plain or not sys.stderr.isatty(),
        )
        self._task = self._bar.add_task(f"day {done}/{days}", total=days, completed=done)

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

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
        pace = f"{(event.calls - calls) / seconds:.1f} calls/s"
        text = (
            f"day {done}/{self._days}, year {event.year}, welfare {formatting.number(event.swf)}, "
            f"{pace}, {left} left"
        )
        if not self._bar.disable:
            self._bar.update(self._task, completed=done, description=text)
        elif now - self._printed >= LINE_SECONDS or done == self._days:
            self._printed = now
            say(text)
