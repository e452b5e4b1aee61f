"""A run folder, opened for reading. The run may be finished, stopped or still going."""

from __future__ import annotations

from collections.abc import Callable, Generator
from contextlib import closing, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...models import Cause, Stop
from ...tools.arrays import pd
from ..record import Folder, Record, StoredJournal, is_live
from ..record.interviews import stored_answers
from ..scenario import Scenario
from ..setup import Society
from . import tables
from .added import why_no_optimum
from .summary import Summary, is_solved, scored_era, summarise
from .yardsticks import Solution, Solutions, eras_of, solution_of, stored_solution

TABLES = (
    "population",
    "days",
    "workers",
    "schedules",
    "platforms",
    "ballots",
    "elections",
    "calls",
    "years",
    "announcements",
    "interviews",
)


def _table(read: Callable[[Record, Society], pd.DataFrame]) -> cached_property[pd.DataFrame]:
    """An attribute of `Result` that reads a table when it is first used."""

    def table(result: Result) -> pd.DataFrame:
        with result.reading() as record:
            return read(record, result.society)

    return cached_property(table)


class Result:
    """A run's `summary`, `scenario`, `path` and tables.

    `docs/runs.md` lists the tables' columns.
    """

    def __init__(self, path: str | Path, summary: Summary | None = None) -> None:
        self.folder = Folder(path)
        self.path = self.folder.path
        self.manifest = self.folder.manifest()
        self.scenario: Scenario = self.folder.scenario()
        self.known_solutions: Solutions = {}
        if summary:
            self.summary = summary

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"Result({str(self.path)!r})"

    @contextmanager
    def reading(self) -> Generator[Record]:
        """The record as it is at one moment, though the run may be going on."""
        with closing(self.folder.record()) as record, record.frozen():
            yield record

    @cached_property
    def society(self) -> Society:
        """The run's people and their economy."""
        return self.folder.society(self.scenario)

    @cached_property
    def scored_society(self) -> Society:
        """The society in the economy of the scored year."""
        with self.reading() as record:
            return scored_era(self.society, record.days_done)

    def solutions(self, record: Record) -> Solutions:
        """The yardsticks of each economy so far, from the record or else solved now.

        There are none if the optimum does not apply.
        """
        if why_no_optimum(record, self.scenario):
            return {}
        for era in eras_of(record, self.society):
            if era.shocks_so_far not in self.known_solutions:
                solution = stored_solution(record, era) or solution_of(era)
                self.known_solutions[era.shocks_so_far] = solution
        return self.known_solutions

    @cached_property
    def solution(self) -> Solution:
        """The yardsticks of the scored year, for the game without mechanisms."""
        era = self.scored_society
        with self.reading() as record:
            return self.solutions(record).get(era.shocks_so_far) or solution_of(era)

    @cached_property
    def has_optimum(self) -> bool:
        """Whether the solved optimum applies, as it does unless mechanisms change the books."""
        with self.reading() as record:
            return not why_no_optimum(record, self.scenario)

    @cached_property
    def arrays(self) -> dict[str, Any]:
        """The 2-D arrays that the mechanisms' `start` gave, by name."""
        with self.reading() as record:
            return record.arrays()

    def _saved_summary(self) -> Summary | None:
        """`summary.json`, unless it is stale."""
        if is_live(self.path):
            return None
        with suppress(ValidationError), self.reading() as record:
            saved = Summary.model_validate(self.folder.saved_summary())
            now = (
                record.days_done,
                StoredJournal(record).total()["calls"],
                record.days_done >= self.scenario.days,
            )
            if (saved.days_done, saved.calls, saved.status == "finished") == now:
                return saved
        return None

    def _summarised(self, solve: bool) -> Summary:
        with self.reading() as record:
            solutions = self.solutions(record) if solve else None
            return summarise(record, self.society, self.manifest, solutions, is_live(self.path))

    @cached_property
    def summary(self) -> Summary:
        """The run's status, totals, scores and warnings."""
        saved = self._saved_summary()
        return saved if saved and is_solved(vars(saved)) else self._summarised(solve=True)

    def unsolved(self) -> Result:
        """The same run, with a summary for which no optimum is solved."""
        return Result(self.path, self._saved_summary() or self._summarised(solve=False))

    population = _table(tables.population)
    """A row for each worker."""
    days = _table(tables.days)
    """A row for each day."""
    workers = _table(tables.workers)
    """A row for each day and deciding worker."""
    schedules = _table(tables.schedules)
    """A row for each year and bracket."""
    platforms = _table(tables.platforms)
    """A row for each year and candidate."""
    ballots = _table(tables.ballots)
    """A row for each year, round and voter."""
    elections = _table(tables.elections)
    """A row for each election."""
    calls = _table(tables.calls)
    """A row for each model call."""
    announcements = _table(tables.announcements)
    """A row for each year in which the planner spoke."""

    @cached_property
    def years(self) -> pd.DataFrame:
        """A row for each complete tax year."""
        with self.reading() as record:
            return tables.years(
                record, self.society, self.solutions(record), self.manifest.first_year
            )

    @property
    def interviews(self) -> pd.DataFrame:
        """A row for each answer in an interview."""
        return tables.interviews(stored_answers(self.path))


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
