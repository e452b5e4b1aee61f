"""Stopping a run's model calls, from any thread."""

import asyncio
import errno
from collections.abc import Coroutine, Generator, Iterable
from contextlib import contextmanager, suppress
from typing import Any, Literal, TypeVar

from ...tools.errors import DiskFull
from ...tools.io.files import NO_ROOM
from ..loop import background_loop

T = TypeVar("T")
_STARTED_TOGETHER = 4
Cause = Literal["interrupted", "budget", "endpoint", "refused", "fallbacks", "disk", "mechanism"]


class Stop(RuntimeError):
    """The run cannot go on now, and can be resumed.

    It is a RuntimeError because a LangGraph server hides the message of other kinds.
    """

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(cause, message)
        self.cause: Cause = cause

    def __str__(self) -> str:
        return str(self.args[1])


def unwritable(cause: object) -> Stop:
    """The stop for a full or read-only disk."""
    return Stop("disk", f"Cannot write to the run folder ({cause}). Free some space.")


@contextmanager
def stopping_on_full_disk() -> Generator[None]:
    """Turn the error of a full or read-only disk into a stop. It also serves as a decorator."""
    try:
        yield
    except DiskFull as error:
        raise Stop("disk", str(error)) from error
    except OSError as error:
        if error.errno in (*NO_ROOM, errno.EROFS):
            raise unwritable(error.strerror) from error
        raise


class StopSignal:
    """Once set, no call starts.

    Calls in flight finish and are kept, unless the run is interrupted.
    """

    def __init__(self) -> None:
        self.reason: Stop | None = None
        self.stays_set = False
        """Otherwise it clears when the work has ended, so that a graph can be invoked again."""
        self._tasks: set[asyncio.Future[Any]] = set()
        self._set = asyncio.Event()
        background_loop()  # which a signal handler could not safely start

    def check(self) -> None:
        """Raise the reason to stop, if there is one."""
        if self.reason:
            raise self.reason

    def set(self, reason: Stop) -> Stop:
        """Stop for this reason, unless there already is one. Returns the one that holds."""
        self.reason = self.reason or reason
        self._set.set()
        return self.reason

    def interrupt(self) -> None:
        """Safe in a signal handler."""
        self.reason = Stop("interrupted", "The run was interrupted.")

        def cancel() -> None:
            for task in self._tasks:
                task.cancel()

        background_loop().call_soon_threadsafe(cancel)

    async def sleep(self, seconds: float) -> None:
        """Wait, but not beyond a stop."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._set.wait(), seconds)
        self.check()

    async def guard(self, work: Coroutine[Any, Any, T]) -> T:
        """Do an agent's work.

        After a failure, wait for the other work, whose replies are paid for.
        """
        task = asyncio.current_task()
        assert task
        self._tasks.add(task)
        try:
            self.check()
            return await work
        except asyncio.CancelledError:
            self.check()
            raise
        except Stop as stop:
            reason = self.set(stop)
            self._tasks.discard(task)
            while self._tasks:
                await asyncio.sleep(0.01)
            raise reason from reason.__cause__
        finally:
            work.close()
            self._tasks.discard(task)
            if not (self._tasks or self.stays_set):
                self.reason = None
                self._set = asyncio.Event()  # the next work may be on a forked process's loop


async def gather_all(work: Iterable[Coroutine[Any, Any, T]]) -> list[T]:
    """Gather, but raise a failure only when all the rest has ended.

    The first pieces get under way while the later ones are still being made, so that a server is
    not idle until the last prompt of a day has been rendered.
    """
    tasks: list[asyncio.Task[T]] = []
    try:
        for awaitable in work:
            tasks.append(asyncio.create_task(awaitable))
            if len(tasks) % _STARTED_TOGETHER == 0:
                await asyncio.sleep(0)
    except asyncio.CancelledError:
        for task in tasks:
            task.cancel()
        raise
    finally:
        results = await asyncio.gather(*tasks, return_exceptions=True)
    done: list[T] = []
    for result in results:
        if isinstance(result, BaseException):
            raise result
        done.append(result)
    return done
