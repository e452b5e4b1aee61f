"""A run folder, opened for reading. The run may be finished, stopped or still going."""

from collections.abc import Generator
from contextlib import closing, contextmanager, suppress
from functools import cached_property
from pathlib import Path

import pandas as pd
from pydantic import ValidationError

from ...agents.models.stopping import Cause, Stop
from ..record.folder import Folder
from ..record.journal import StoredJournal
from ..record.store import Record
from ..scenario import Scenario
from ..setup.society import Society
from . import tables
from .summary import Summary, summarise
from .yardsticks import Solution, solution_of, stored_solution

TABLES = ("population", "days", "workers", "schedules", "platforms", "ballots", "elections", "calls")


class Result:
    """Each table is read when it is first used."""

    def __init__(self, path: str | Path, summary: Summary | None = None) -> None:
        self.folder = Folder(path)
        self.path = self.folder.path
        self.manifest = self.folder.manifest()
        self.scenario: Scenario = self.folder.scenario()
        if summary:
            self.summary = summary

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"Result({str(self.path)!r})"

    @contextmanager
    def reading(self) -> Generator[Record]:
        with closing(self.folder.record()) as record, record.frozen():
            yield record

    @cached_property
    def society(self) -> Society:
        return self.folder.society(self.scenario)

    @cached_property
    def solution(self) -> Solution:
        with self.reading() as record:
            known = stored_solution(record)
        return known or solution_of(self.society)

    @cached_property
    def summary(self) -> Summary:
        with suppress(ValidationError), self.reading() as record:
            saved = Summary.model_validate(self.folder.json("summary.json"))
            calls = sum(counts["calls"] for counts in StoredJournal(record).totals().values())
            now = record.days_done, calls, record.days_done >= self.scenario.days
            current = (saved.days_done, saved.calls, saved.status == "finished") == now
            # A summary of format 1 has no codes, and does not say whether the run was guided.
            if current and saved.optimal_swf is not None and "warning_codes" in saved.model_fields_set:
                return saved
        solution = self.solution
        with self.reading() as record:
            return summarise(record, self.society, self.manifest, solution)

    @cached_property
    def population(self) -> pd.DataFrame:
        with self.reading() as record:
            return tables.population(record, self.society)

    @cached_property
    def days(self) -> pd.DataFrame:
        with self.reading() as record:
            return tables.days(record)

    @cached_property
    def workers(self) -> pd.DataFrame:
        with self.reading() as record:
            return tables.workers(record, self.society, range(record.days_done))

    @cached_property
    def schedules(self) -> pd.DataFrame:
        with self.reading() as record:
            return tables.schedules(record, self.society)

    @cached_property
    def platforms(self) -> pd.DataFrame:
        with self.reading() as record:
            return tables.platforms(record)

    @cached_property
    def ballots(self) -> pd.DataFrame:
        with self.reading() as record:
            return tables.ballots(record)

    @cached_property
    def elections(self) -> pd.DataFrame:
        with self.reading() as record:
            return tables.elections(record, self.society)

    @cached_property
    def calls(self) -> pd.DataFrame:
        with self.reading() as record:
            return tables.calls(StoredJournal(record).calls())


RunPath = str | Path | Result


def load_run(run: RunPath) -> Result:
    """Open a run folder. This runs no code from it and changes nothing in it."""
    result = Result(Path(run))
    with result.reading() as record:
        record.check()
        record.rows("SELECT 1 FROM days, choices, years, snapshots, calls, blocks LIMIT 0")
    return result


class RunStopped(Stop):
    """A run stopped before its last day. `resume` continues it."""

    def __init__(self, cause: Cause, message: str, result: Result) -> None:
        super().__init__(cause, message)
        self.args = (cause, message, result)  # which is how an exception is pickled
        self.result = result
