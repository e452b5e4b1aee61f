"""Slow results that a page can do without until they are ready, such as a solved optimum."""

import queue
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from cachetools import LRUCache

T = TypeVar("T")
MAX_KEPT, PATIENCE = 256, 0.05


class Background:
    """One thread works them out in turn, and the latest are kept."""

    def __init__(self) -> None:
        self._results = LRUCache[Hashable, Future[Any]](MAX_KEPT)
        self._waiting: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]]
        self._waiting, self._lock = queue.SimpleQueue(), threading.Lock()
        # Unlike an executor's thread, this one does not hold up the program's exit.
        threading.Thread(target=self._work, name="llm-economist-viewer", daemon=True).start()

    def _work(self) -> None:
        while True:
            work, result = self._waiting.get()
            try:
                result.set_result(work())
            except Exception as error:
                result.set_exception(error)

    def get(self, key: Hashable, work: Callable[[], T]) -> T | None:
        """What `work` gave for this key, or None while that is not known."""
        with self._lock:
            if key not in self._results:
                self._results[key] = Future()
                self._waiting.put((work, self._results[key]))
            result = self._results[key]
        return result.result() if wait([result], PATIENCE).done else None
