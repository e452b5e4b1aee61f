"""A process that works for its parent, one call at a time, and ends when the parent does.

`multiprocessing` would run the user's script again in each process, unless it had a `__main__`
guard. A pool's processes also outlive a parent that is killed, and would go on paying for calls.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")


class JobProcess:
    """The parent's side."""

    def __init__(self) -> None:
        # With fewer garbage collections, the child's imports end sooner.
        code = f"import gc; gc.set_threshold(20_000); from {__name__} import serve; serve()"
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(entry or "." for entry in sys.path)},
            start_new_session=True,  # so that Ctrl-C reaches it once, from the parent
        )

    def call(self, work: Callable[[], T]) -> T | None:
        """None if the process died."""
        assert self._child.stdin and self._child.stdout
        try:
            pickle.dump(work, self._child.stdin)
            self._child.stdin.flush()
            return pickle.load(self._child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def interrupt(self) -> None:
        """Send SIGTERM, on which a run stops so that it can be resumed."""
        self._child.terminate()

    def close(self) -> None:
        """Close the pipe, on which the process ends, and wait for it."""
        with suppress(OSError):
            self._child.communicate()


def serve() -> None:
    """The child's side."""
    results = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    # What an agent prints must not pass for a result.
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    jobs: SimpleQueue[Callable[[], Any]] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:  # the parent has closed the pipe or died
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:  # on the main thread, which alone can take a signal
        pickle.dump(jobs.get()(), results)
        results.flush()
