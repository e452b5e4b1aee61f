"""How many calls may be in flight: halved when the endpoint fails, and regained after."""

import asyncio
from collections import deque
from time import monotonic

from .stopping import StopSignal

MAX_BACKOFF = 30.0


class Limiter:
    """Enter it around each call. It waits for a free place, and for any pause to end."""

    def __init__(self, ceiling: int, timeout: float, stop_signal: StopSignal) -> None:
        self._ceiling, self._stop_signal = ceiling, stop_signal
        self.replies = 0
        self._slow_seconds, self._was_slow = timeout / 3, False
        self.limit, self._active = ceiling, 0
        self._waiting: deque[asyncio.Future[None]] = deque()
        self._backoff = self._last_cut = self._not_before = 0.0
        self._failing_since: float | None = None

    async def __aenter__(self) -> None:
        turn = asyncio.get_running_loop().create_future()
        self._waiting.append(turn)
        self._admit()
        try:
            await turn
            while (pause := self._not_before - monotonic()) > 0:
                await self._stop_signal.sleep(pause)
            self._stop_signal.check()
        except BaseException:
            if not turn.cancelled():
                await self.__aexit__()
            raise

    async def __aexit__(self, *_: object) -> None:
        self._active -= 1
        self._admit()

    def _admit(self) -> None:
        while self._waiting and self._active < self.limit:
            if not (turn := self._waiting.popleft()).cancelled():
                self._active += 1
                turn.set_result(None)

    @property
    def is_serial(self) -> bool:
        """Whether a call that starts now is the only one, and stays so."""
        return self._ceiling == self._active == 1

    def crowded(self, started: float) -> None:
        """The calls in flight together were too much for the server, so halve them for good."""
        if started >= self._last_cut:
            self._ceiling = max(1, min(self._ceiling, self._active) // 2)
            self.limit, self._last_cut = min(self.limit, self._ceiling), monotonic()

    def queued(self, replies_before: int) -> bool:
        """After a timeout: whether the call waited in the server's queue, as others came late too.

        If so, allow half as many calls as the server answered in that time, for good.
        """
        answered = self.replies - replies_before
        if not (self._was_slow and answered):
            return False
        self._ceiling = max(1, min(self._ceiling, answered // 2))
        self.limit = min(self.limit, self._ceiling)
        return True

    def succeeded(self, seconds: float) -> None:
        """End the pause, and allow one more call in flight."""
        self._failing_since, self._backoff = None, 0.0
        self.replies, self._was_slow = self.replies + 1, seconds > self._slow_seconds
        self.limit = min(self._ceiling, self.limit + 1)

    def failed(self, started: float, retry_after: float | None, patience: float) -> bool:
        """Pause every call.

        False if the endpoint has failed, or asks to be left, for longer than `patience`.
        """
        now = monotonic()
        self._failing_since = self._failing_since or now
        left = self._failing_since + patience - now
        if left <= 0 or (retry_after or 0) > patience:
            self._failing_since, self._backoff = None, 0.0
            return False
        if started >= self._last_cut:  # calls that were in flight together count as one failure
            self.limit, self._last_cut = max(1, self.limit // 2), now
            self._backoff = min(MAX_BACKOFF, self._backoff * 2 or 0.1)
        self._not_before = max(self._not_before, now + (retry_after or min(self._backoff, left)))
        return True
