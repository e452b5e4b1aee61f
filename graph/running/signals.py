"""Turning Ctrl-C and SIGTERM into a resumable stop of every run in this process."""

import signal
import threading
from collections.abc import Callable, Generator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_stoppers: list[Callable[[], None]] = []
_signalled = threading.Event()


@contextmanager
def on_interrupt(stop: Callable[[], None]) -> Generator[None]:
    """Call `stop` on a signal. On other threads, this needs a block open on the main one.

    A second signal is not caught.
    """
    owner = threading.current_thread() is threading.main_thread()
    before = (
        {number: signal.getsignal(number) or signal.SIG_DFL for number in _SIGNALS} if owner else {}
    )

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def handle(number: int, frame: FrameType | None) -> None:
        restore()
        _signalled.set()
        for stopper in list(_stoppers):
            stopper()

    _stoppers.append(stop)
    try:
        for number in before:
            signal.signal(number, handle)
        if _signalled.is_set():
            stop()
        yield
    finally:
        restore()
        _stoppers.remove(stop)
        if not _stoppers:
            _signalled.clear()
