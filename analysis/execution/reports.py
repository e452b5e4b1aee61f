"""Writing an experiment's report while its runs go on."""

import time
from collections.abc import Callable

REPORT_SECONDS = 20


class InterimReport:
    """Rewrites the report as runs finish, but spends at most a tenth of the time on that."""

    def __init__(self, write: Callable[[], object]) -> None:
        self._write, self._due = write, time.monotonic() + REPORT_SECONDS
        self.has_news = False

    def report(self) -> None:
        """Write it now, if a run has finished since the last time."""
        if self.has_news:
            self.has_news, began = False, time.monotonic()
            self._write()
            self._due = time.monotonic() + max(REPORT_SECONDS, 9 * (time.monotonic() - began))

    def report_if_due(self) -> None:
        """As `report`, unless it was written a short while ago."""
        if time.monotonic() >= self._due:
            self.report()
