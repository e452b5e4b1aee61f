"""SciPy's COBYLA, asked for one point at a time.

The optimiser calls its function, and has no state that can be stored. So its next point is defined
as what it asks for after the losses seen so far. Running it again on all of them each year would
take time by their square, so the latest searches wait in threads, where they left off.
"""

import threading
import weakref
from queue import SimpleQueue
from typing import Any

import numpy as np
import scipy
from cachetools import LRUCache

from ...tools.arrays import Floats

MAX_WAITING = 32
_TOLERANCE = 0.05
_Points = SimpleQueue[Floats | Exception | None]
_Losses = SimpleQueue[float | None]


class _Abandoned(Exception):
    """It ends a search that is no longer kept."""


def _search(size: int, options: Any, points: _Points, losses: _Losses) -> None:
    def loss(point: Floats) -> float:
        points.put(point.copy())
        if (value := losses.get()) is None:
            raise _Abandoned
        return value

    try:
        scipy.optimize.minimize(loss, np.zeros(size), method="COBYLA", options=options)
        points.put(None)
    except Exception as error:
        points.put(error)


class _Search:
    """A search that waits for the loss at `point`, which is None once it has converged.

    Its thread ends when it is no longer kept.
    """

    def __init__(self, size: int, first_step: float, most: int) -> None:
        self._points, self._losses = _Points(), _Losses()
        options = {"rhobeg": first_step, "tol": _TOLERANCE, "maxiter": most}
        arguments = size, options, self._points, self._losses
        threading.Thread(target=_search, args=arguments, daemon=True).start()
        weakref.finalize(self, self._losses.put, None)
        self.point = self._next()

    def _next(self) -> Floats | None:
        if isinstance(point := self._points.get(), Exception):
            raise point
        return point

    def tell(self, loss: float) -> None:
        """Give the loss at `point`, and wait for the next."""
        if self.point is not None:
            self._losses.put(loss)
            self.point = self._next()


_waiting = LRUCache[object, _Search](MAX_WAITING)
_lock = threading.Lock()


def next_point(size: int, first_step: float, most: int, losses: tuple[float, ...]) -> Floats | None:
    """What COBYLA tries after these losses, having started at 0. None once it has converged."""
    settings = size, first_step, most
    with _lock:
        search = _waiting.pop((settings, losses[:-1]), None)
    untold = losses[-1:] if search else losses
    search = search or _Search(*settings)
    for loss in untold:
        search.tell(loss)
    point = search.point
    with _lock:
        _waiting[settings, losses] = search
    return point
