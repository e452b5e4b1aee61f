"""Writing a run's history. Every write can be made twice with the same result."""

import base64
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...agents.memory import ARRAY
from ...tools.arrays import Bools, Floats
from ..state import Bid
from .database import Database, damaged, packed

Snapshot = tuple[int, Mapping[str, Any]]


class DayRow(NamedTuple):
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


def _encoded(state: Mapping[str, Any]) -> bytes:
    def array(value: Any) -> dict[str, Any]:
        return {ARRAY: [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]}

    return packed(json.dumps(state, default=array).encode())


def _decoded(value: dict[str, Any]) -> Any:
    if ARRAY not in value:
        return value
    kind, shape, data = value[ARRAY]
    return np.frombuffer(base64.b64decode(data), dtype=kind).reshape(shape)  # which refuses object arrays


class Record(Database):
    def add_day(self, row: DayRow, hours: Floats, flags: Bools, snapshot: Snapshot | None) -> None:
        """`flags` are satisfied, asked and fallback. Income, tax and utility follow from the hours."""
        choices = row.day, packed(hours.astype("<f8").tobytes()), np.packbits(flags).tobytes()
        with self.transaction() as db:
            db.execute(f"INSERT OR REPLACE INTO days VALUES ({', '.join('?' * len(row))})", row)
            db.execute("INSERT OR REPLACE INTO choices VALUES (?, ?, ?)", choices)
            if snapshot:
                db.execute("INSERT OR REPLACE INTO snapshots VALUES (?, ?)", (snapshot[0], _encoded(snapshot[1])))

    def choices(self, day: int) -> tuple[Floats, Bools]:
        found = self.rows("SELECT hours, flags FROM choices WHERE day = ?", day)
        if not found:
            raise damaged(self.path, f"day {day} is missing")
        hours = np.frombuffer(self.unpacked(found[0][0]), dtype="<f8")
        flags = np.unpackbits(np.frombuffer(found[0][1], dtype=np.uint8), count=3 * len(hours))
        return hours, flags.reshape(3, -1).astype(bool)

    @property
    def days_done(self) -> int:
        return self.rows("SELECT coalesce(max(day) + 1, 0) FROM days")[0][0]

    def add_year(self, year: int, rates: list[float], leader: int | None) -> None:
        self.put("years", [(year, json.dumps(rates), leader)])

    def years(self) -> dict[int, list[float]]:
        return {year: json.loads(rates) for year, rates in self.rows("SELECT year, rates FROM years ORDER BY year")}

    def add_platforms(self, year: int, bids: Sequence[Bid], won: Bid | None) -> None:
        with self.transaction() as db:
            db.execute("DELETE FROM platforms WHERE year = ?", (year,))
            for bid in bids:
                who = bid["person"]
                about = who["id"], who["worker"] if who["stands"] else None, bid["incumbent"], who["outlook"]
                said = bid["text"], bid["thought"], json.dumps(bid["rates"])
                db.execute(
                    "INSERT INTO platforms VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", (year, *about, *said, bid is won)
                )

    def add_ballots(self, year: int, turn: int, ballots: Sequence[tuple[int, int | None, int]]) -> None:
        self.put("ballots", [(year, turn, *ballot) for ballot in ballots])

    def add_snapshot(self, year: int, state: Mapping[str, Any]) -> None:
        self.put("snapshots", [(year, _encoded(state))])

    def snapshot(self, year: int | None = None) -> dict[str, Any] | None:
        """The state at the start of a year, before its election; by default the latest."""
        found = self.rows("SELECT state FROM snapshots WHERE year = coalesce(?, year) ORDER BY year DESC LIMIT 1", year)
        try:
            return json.loads(self.unpacked(found[0][0]), object_hook=_decoded) if found else None
        except (ValueError, TypeError) as error:
            raise damaged(self.path, "a snapshot cannot be read") from error

    def add_personas(self, personas: dict[int, str]) -> None:
        self.put("personas", list(personas.items()))

    def personas(self) -> dict[int, str]:
        return dict(self.rows("SELECT worker, text FROM personas"))

    def add_note(self, text: str) -> None:
        self.put("notes", [(text,)])

    def notes(self) -> list[str]:
        return [text for (text,) in self.rows("SELECT text FROM notes ORDER BY rowid")]

    def set_fact(self, key: str, value: object) -> None:
        self.put("facts", [(key, json.dumps(value))])

    def fact(self, key: str) -> Any:
        return next((json.loads(value) for (value,) in self.rows("SELECT value FROM facts WHERE key = ?", key)), None)

    def copy_past(self, source: "Record", year: int, day: int) -> None:
        """Take all that `source` recorded before that year and its first day, but for its calls."""
        limits = {"days": day, "choices": day, "years": year, "platforms": year, "ballots": year, "snapshots": year}
        for table, limit in limits.items():
            column = "day" if table in ("days", "choices") else "year"
            step = 16 if column == "day" else 1
            for first in range(0, limit, step):
                query = f"SELECT * FROM {table} WHERE {column} >= ? AND {column} < ?"
                self.put(table, source.rows(query, first, min(first + step, limit)))
        self.add_personas(source.personas())
