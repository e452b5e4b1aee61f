"""Writing a run's history. Every write can be made twice with the same result."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...mechanisms.announcements import MESSAGE
from ...mechanisms.columns import Columns
from ...tools.arrays import Bools, Floats
from ..setup import Society
from ..state import PublishedPlatform, State
from . import snapshots
from .database import Database, damaged, insert, packed, too_new
from .mechanisms import Layout, MechanismsDay
from .migration.record import (
    current_snapshot,
    earlier_solution,
)


class DayRow(NamedTuple):
    """A row of the `days` table."""

    day: int
    year: int
    swf: float
    rebate: float
    revenue: float
    mean_hours: float
    gini_pre_tax: float
    gini_post_tax: float
    mean_utility: float
    mean_isoelastic_utility: float
    satisfied: float
    asked: int


class Flags(NamedTuple):
    """For each deciding worker on one day."""

    satisfied: Bools
    asked: Bools
    fallback: Bools


def _snapshot_row(year: int, state: State) -> dict[str, object]:
    return {
        "year": year,
        "state": packed(snapshots.encoded(snapshots.snapshot_of(state).model_dump())),
        "version": snapshots.VERSION,
    }


class Record(Database):
    """A run's history: its days, years, elections, snapshots and notices."""

    def add_day(
        self,
        row: DayRow,
        hours: Floats,
        flags: Flags,
        added: MechanismsDay | None,
        snapshot: tuple[int, State] | None,
    ) -> None:
        """Store a day. Income, tax and utility follow from the hours and any changes."""
        choices = {
            "hours": packed(hours.astype("<f8").tobytes()),
            "flags": np.packbits(np.array(flags)).tobytes(),
            "mechanisms": added
            and packed(snapshots.encoded({"columns": added.columns, "changes": added.changes})),
        }
        totals = {
            "means": added and json.dumps(added.means),
            "changed": added and " ".join(added.changed),
        }
        with self.transaction() as db:
            insert(db, "days", [row._asdict() | totals])
            insert(db, "choices", [{"day": row.day, **choices}])
            if snapshot:
                insert(db, "snapshots", [_snapshot_row(*snapshot)])

    def columns_and_changes(self, day: int) -> tuple[Columns, dict[str, Any]]:
        """What mechanisms made of a day, for all the people."""
        rows = self.rows("SELECT mechanisms FROM choices WHERE day = ? AND mechanisms NOTNULL", day)
        stored = snapshots.decoded(self.unpacked(rows[0][0])) if rows else {}
        return stored.get("columns", {}), stored.get("changes", {})

    def changed(self) -> set[str]:
        """What mechanisms have changed on any day: the keys of `Changes`, and `welfare`."""
        rows = self.rows("SELECT DISTINCT changed FROM days WHERE changed NOTNULL")
        return {name for (names,) in rows for name in names.split()}

    def add_layout(self, layout: Layout, arrays: Columns) -> None:
        """Store the kinds of the mechanisms' columns, and their 2-D arrays."""
        if self.days_done:
            layout = layout.after(self.layout() or Layout())
        values = {"layout": layout.model_dump_json(), "arrays": snapshots.encoded(arrays).decode()}
        self.put("facts", [{"key": key, "value": value} for key, value in values.items()])

    @property
    def has_started_mechanisms(self) -> bool:
        """Whether this run has called `add_layout`. A fork has its parent's layout before that."""
        return bool(self.rows("SELECT 1 FROM facts WHERE key = 'arrays'"))

    def layout(self) -> Layout | None:
        """None if neither a mechanism nor a pack adds anything to the tables."""
        return None if (fields := self.fact("layout")) is None else Layout.model_validate(fields)

    def arrays(self) -> Columns:
        """The mechanisms' 2-D arrays."""
        rows = self.rows("SELECT value FROM facts WHERE key = 'arrays'")
        return snapshots.decoded(rows[0][0].encode()) if rows else {}

    def choices(self, day: int) -> tuple[Floats, Flags]:
        """Each deciding worker's weekly hours on a day, and its flags."""
        rows = self.rows("SELECT hours, flags FROM choices WHERE day = ?", day)
        if not rows:
            raise damaged(self.path, f"day {day} is missing")
        hours = np.frombuffer(self.unpacked(rows[0][0]), dtype="<f8")
        flags = np.unpackbits(np.frombuffer(rows[0][1], dtype=np.uint8), count=3 * len(hours))
        return hours, Flags(*flags.reshape(3, -1).astype(bool))

    @property
    def days_done(self) -> int:
        """The number of days that are recorded."""
        return self.rows("SELECT coalesce(max(day) + 1, 0) FROM days")[0][0]

    def add_year(
        self, year: int, rates: list[float], leader: int | None, answers: dict[str, Any]
    ) -> None:
        """Store a year's rates, who governs in it, and the planner's added answers."""
        stored = {"rates": json.dumps(rates), "answers": json.dumps(answers) if answers else None}
        self.put("years", [{"year": year, "leader": leader, **stored}])

    def years(self) -> dict[int, list[float]]:
        """The rates of each year that has opened."""
        return {
            year: json.loads(rates)
            for year, rates in self.rows("SELECT year, rates FROM years ORDER BY year")
        }

    def planner_answers(self) -> dict[int, dict[str, Any]]:
        """The added answers that held in each year that has opened."""
        rows = self.rows("SELECT year, coalesce(answers, '{}') FROM years ORDER BY year")
        return {year: json.loads(answers) for year, answers in rows}

    def announcements(self) -> dict[int, str]:
        """By year, for the years that had one. A mechanism's own `message` is none."""
        years = {} if MESSAGE in (self.layout() or Layout()).planner else self.planner_answers()
        return {year: answers[MESSAGE] for year, answers in years.items() if answers.get(MESSAGE)}

    def add_platforms(
        self, year: int, platforms: Sequence[PublishedPlatform], won: PublishedPlatform | None
    ) -> None:
        """Store an election's platforms, and which of them won."""
        rows = [
            {
                "year": year,
                "candidate": platform["person"]["id"],
                "worker": platform["person"]["worker"] if platform["person"]["is_worker"] else None,
                "incumbent": platform["incumbent"],
                "outlook": platform["person"]["outlook"],
                "text": platform["text"],
                "thought": platform["thought"],
                "rates": json.dumps(platform["rates"]),
                "won": platform is won,
            }
            for platform in platforms
        ]
        with self.transaction() as db:
            db.execute("DELETE FROM platforms WHERE year = ?", (year,))
            insert(db, "platforms", rows)

    def add_ballots(
        self, year: int, turn: int, ballots: Sequence[tuple[int, int | None, float]]
    ) -> None:
        """Store a round's ballots, each as its voter, candidate and weight."""
        rows = [
            {"year": year, "round": turn, "voter": voter, "candidate": choice, "weight": weight}
            for voter, choice, weight in ballots
        ]
        self.put("ballots", rows)

    def add_snapshot(self, year: int, state: State) -> None:
        """Store the state at a year's start."""
        self.put("snapshots", [_snapshot_row(year, state)])

    def snapshot(self, year: int | None = None) -> State | None:
        """The state at the start of a year, before its election; by default the latest."""
        rows = self.select("snapshots", "year = coalesce(?, year) ORDER BY year DESC LIMIT 1", year)
        if not rows:
            return None
        row = rows[0]
        if row["version"] not in range(1, snapshots.VERSION + 1):
            raise too_new(self.path, row["version"])
        data = self.unpacked(row["state"])
        try:
            return snapshots.state_from(current_snapshot(row, snapshots.decoded(data), self))
        except (ValueError, TypeError, LookupError) as error:
            raise damaged(self.path, "a snapshot cannot be read") from error

    def solution(self, society: Society) -> Any:
        """The fields of the yardsticks of this society's economy, or None if it is not solved."""
        if society.shocks_so_far:
            return self.fact(f"solution {society.shocks_so_far}")
        return self.fact("solution") or earlier_solution(self, society)

    def add_solution(self, society: Society, fields: dict[str, Any]) -> None:
        """Store what `solution` gives."""
        count = society.shocks_so_far
        self.set_fact(f"solution {count}" if count else "solution", fields)

    def add_personas(self, personas: dict[int, str]) -> None:
        """Store the personas that a model wrote, by worker."""
        self.put(
            "personas", [{"worker": worker, "text": text} for worker, text in personas.items()]
        )

    def personas(self) -> dict[int, str]:
        """The personas that a model wrote, by worker."""
        return dict(self.rows("SELECT worker, text FROM personas"))

    def add_note(self, text: str) -> None:
        """Store a notice."""
        self.put("notes", [{"text": text}])

    def notes(self) -> list[str]:
        """The notices, in the order in which they came."""
        return [text for (text,) in self.rows("SELECT text FROM notes ORDER BY rowid")]

    def copy_past(self, source: "Record", year: int, day: int) -> None:
        """Take all that `source` recorded before that year and its first day, but for its calls."""
        limits = {
            "days": day,
            "choices": day,
            "years": year,
            "platforms": year,
            "ballots": year,
            "snapshots": year,
        }
        for table, limit in limits.items():
            column = "day" if table in ("days", "choices") else "year"
            step = 16 if column == "day" else 1
            for first in range(0, limit, step):
                self.put(
                    table,
                    source.select(
                        table, f"{column} >= ? AND {column} < ?", first, min(first + step, limit)
                    ),
                )
        self.add_personas(source.personas())
        if day and (layout := source.layout()):
            self.set_fact("layout", layout.model_dump())
