"""Writing a run's history. Every write can be made twice with the same result."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...tools.arrays import Bools, Floats
from ..setup import Society
from ..state import PublishedPlatform, State
from . import snapshots
from .database import Database, damaged, insert, packed, too_new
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
        "state": packed(snapshots.encoded(snapshots.snapshot_of(state))),
        "version": snapshots.VERSION,
    }


class Record(Database):
    """A run's history: its days, years, elections, snapshots and notices."""

    def add_day(
        self, row: DayRow, hours: Floats, flags: Flags, snapshot: tuple[int, State] | None
    ) -> None:
        """Store a day. Income, tax and utility follow from the hours."""
        choices = {
            "hours": packed(hours.astype("<f8").tobytes()),
            "flags": np.packbits(np.array(flags)).tobytes(),
        }
        with self.transaction() as db:
            insert(db, "days", [row._asdict()])
            insert(db, "choices", [{"day": row.day, **choices}])
            if snapshot:
                insert(db, "snapshots", [_snapshot_row(*snapshot)])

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

    def add_year(self, year: int, rates: list[float], leader: int | None) -> None:
        """Store a year's rates, and who governs in it."""
        self.put("years", [{"year": year, "rates": json.dumps(rates), "leader": leader}])

    def years(self) -> dict[int, list[float]]:
        """The rates of each year that has opened."""
        return {
            year: json.loads(rates)
            for year, rates in self.rows("SELECT year, rates FROM years ORDER BY year")
        }

    def add_announcement(self, year: int, text: str) -> None:
        """Store what the planner told the people in a year."""
        self.set_fact(f"announcement {year}", text)

    def announcements(self) -> dict[int, str]:
        """By year, for the years that had one."""
        rows = self.rows("SELECT key, value FROM facts WHERE key GLOB 'announcement [0-9]*'")
        by_year = sorted((int(key.split()[1]), json.loads(text)) for key, text in rows)
        return {year: text for year, text in by_year if text}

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
        for earlier, text in source.announcements().items():
            if earlier < year:
                self.add_announcement(earlier, text)
