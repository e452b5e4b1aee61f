"""The one background event loop that owns every model client and limiter.

A client belongs to the loop that first used it, so callers on any thread or loop submit their work
here.
"""

import asyncio
import os
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, wait
from typing import Any, TypeVar

T = TypeVar("T")

_lock = threading.Lock()
# By process, since a thread does not survive a fork.
_loops: dict[int, asyncio.AbstractEventLoop] = {}


def after_fork(renew: Callable[[], object]) -> None:
    """Have this called in each forked process, which has none of its parent's threads."""
    if hasattr(os, "register_at_fork"):  # Windows does not fork
        os.register_at_fork(after_in_child=renew)


def background_loop(
    make: Callable[[], asyncio.AbstractEventLoop] = asyncio.new_event_loop,
) -> asyncio.AbstractEventLoop:
    """The loop, which the first caller's `make` creates. Once it exists, no lock is taken."""
    if os.getpid() not in _loops:
        with _lock:
            if os.getpid() not in _loops:
                loop = _loops[os.getpid()] = make()
                threading.Thread(target=loop.run_forever, name="llm-economist", daemon=True).start()
    return _loops[os.getpid()]


def is_on_loop() -> bool:
    """Whether this is the background loop's own thread, which must never wait for that loop."""
    try:
        return asyncio.get_running_loop() is _loops.get(os.getpid())
    except RuntimeError:
        return False


def submit(work: Coroutine[Any, Any, T]) -> Future[T]:
    """The work runs with the caller's context variables, so callbacks stay attached."""
    return asyncio.run_coroutine_threadsafe(work, background_loop())


def wait_for(work: Coroutine[Any, Any, T]) -> T:
    """Do the work on the background loop, and block until it is done."""
    future = submit(work)
    try:
        # Python handles a signal only when the main thread wakes. Ctrl-C does not wake it on
        # Windows, nor elsewhere if it comes just before the wait or goes to another thread.
        while not future.done():
            wait([future], timeout=0.2)
        return future.result()
    finally:
        future.cancel()
