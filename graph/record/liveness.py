"""Whether a folder's run is going on right now, and how fast.

A live run holds a lock on a file of its own, which the system drops however the process ends. It
is not the writer's lock, so a reader that tries it never keeps a run from being resumed.
"""

import os
import sys
import time
from collections import deque
from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from .database import Database

_LOCK = ".running"
_MARKS, _MARK_SECONDS = 30, 1.0


class LiveSign:
    """Readers see a run as `running` while any `shown` block is open."""

    def __init__(self, folder: Path) -> None:
        self._lock = FileLock(folder / _LOCK, thread_local=False)

    @contextmanager
    def shown(self) -> Generator[None]:
        """A reader holds the lock only for an instant. If one does not let go, the run goes on."""
        try:
            self._lock.acquire(timeout=2, poll_interval=0.002)
        except (Timeout, OSError):
            yield
            return
        try:
            yield
        finally:
            self._lock.release()


def is_live(folder: Path) -> bool:
    """Whether a process is at work in this folder. It writes nothing."""
    try:
        descriptor = os.open(folder / _LOCK, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0))
    except OSError:
        return False
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError | PermissionError)
    finally:
        os.close(descriptor)
    return False


class Mark(NamedTuple):
    """How far a run had got at some time."""

    time: float
    days: int
    calls: int


class Clock:
    """It keeps the run's seconds in its record as it goes, with its latest marks."""

    def __init__(self, record: Database, days: int, calls: int) -> None:
        self._record, self._marks = record, deque[Mark](maxlen=_MARKS)
        self._began = time.monotonic() - (record.fact("seconds") or 0)
        self.mark(days, calls)

    def mark(self, days: int, calls: int) -> None:
        """Note the progress, at most once a second."""
        if not self._marks or abs(time.time() - self._marks[-1].time) >= _MARK_SECONDS:
            self._marks.append(Mark(time.time(), days, calls))
            self._record.set_fact("marks", list(self._marks))
            self.save()

    def save(self) -> None:
        """Write the seconds so far."""
        self._record.set_fact("seconds", round(time.monotonic() - self._began, 3))


def marks_in(record: Database) -> list[Mark]:
    """The latest marks, oldest first."""
    marks: list[tuple[float, int, int]] = record.fact("marks") or []
    return [Mark(*mark) for mark in marks]


def seconds_of(record: Database, is_running: bool) -> float:
    """How long the run has been at work, up to now if it is live."""
    marks = marks_in(record) if is_running else []
    since = max(time.time() - marks[-1].time, 0) if marks else 0
    return round((record.fact("seconds") or 0) + since, 3)
