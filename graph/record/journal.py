"""The journal of replies.

A call is committed as one row, and rows are later compacted into compressed blocks.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ...models import Call, Journal, Key
from .database import Database, damaged, insert, packed

BLOCK_CALLS, BLOCK_BYTES = 2_000, 4_000_000
CallTotals = dict[str, Counter[str]]
"""By `Call.account`: calls, fallbacks, input_tokens, output_tokens and cached_tokens."""

_FIELDS = (
    *(
        "day",
        "role",
        "agent",
        "round",
        "attempt",
        "request",
        "prompt",
        "reply",
        "reasoning",
        "tool_calls",
        "cut_off",
    ),
    *("outcome", "input_tokens", "output_tokens", "cached_tokens", "seconds"),
)
"""The keys that every stored call has."""
_LATER_FIELDS = {
    "notes": "",
    "source": "model",
    "message": None,
    "declined": "",
    "problem": "",
    "estimated": False,
    "arm": "",
}
"""Those since format 2, with the value that each has where it is left out."""


def _line(call: Call) -> str:
    later = {
        name: value
        for name, default in _LATER_FIELDS.items()
        if (value := getattr(call, name)) != default
    }
    return json.dumps({name: getattr(call, name) for name in _FIELDS} | later)


def _totals(calls: Iterable[Call]) -> CallTotals:
    totals: CallTotals = defaultdict(Counter)
    for call in calls:
        tokens = {
            name: getattr(call, name) for name in ("input_tokens", "output_tokens", "cached_tokens")
        }
        totals[call.account].update(
            tokens, calls=int(call.source == "model"), fallbacks=int(call.outcome == "fallback")
        )
    return totals


class StoredJournal(Journal):
    """The journal in a run's record."""

    def __init__(self, database: Database) -> None:
        self._db, self._day = database, -1
        self._lost: CallTotals = {}
        self._known: dict[Key, list[Call]] = {}
        self._block: tuple[int, list[Call]] = (-1, [])
        self._last_day: int = database.rows(
            "SELECT max(coalesce((SELECT max(day) FROM calls), -1), coalesce((SELECT "
            "max(last_day) FROM blocks), -1))"
        )[0][0]
        self._rows, self._bytes = database.rows("SELECT count(*), total(length(call)) FROM calls")[
            0
        ]

    def _parsed(self, lines: Iterable[Any]) -> list[Call]:
        try:
            return [Call(**_LATER_FIELDS | json.loads(line)) for line in lines]
        except (ValueError, TypeError) as error:
            raise damaged(self._db.path, "a call cannot be read") from error

    def calls(self, first: int = 0, last: int = 2**62) -> Iterator[Call]:
        """The calls of these days, a block at a time."""
        with self._db.frozen():
            blocks = self._db.rows(
                "SELECT rowid FROM blocks WHERE last_day >= ? AND first_day <= ?", first, last
            )
            rows = self._db.rows("SELECT call FROM calls WHERE day BETWEEN ? AND ?", first, last)
        for (rowid,) in blocks:
            if self._block[0] != rowid:
                data = self._db.unpacked(
                    self._db.rows("SELECT calls FROM blocks WHERE rowid = ?", rowid)[0][0]
                )
                self._block = rowid, self._parsed(data.split(b"\n"))
            yield from (call for call in self._block[1] if first <= call.day <= last)
        yield from self._parsed(line for (line,) in rows)

    def containing(self, clues: Sequence[bytes], day: int) -> Iterator[tuple[int, Iterable[Call]]]:
        """From about that day on, the calls whose stored text has every clue, in any letter case.

        They come a block at a time, each with its first day, and are parsed only when wanted.
        """

        def fitting(data: bytes) -> Iterator[Call]:
            lowered = data.lower() if clues else data
            if all(clue in lowered for clue in clues):
                for line, low in zip(data.splitlines(), lowered.splitlines(), strict=True):
                    if all(clue in low for clue in clues):
                        yield from self._parsed([line])

        with self._db.frozen():
            blocks = self._db.rows("SELECT rowid, first_day FROM blocks WHERE last_day >= ?", day)
            rows = self._db.rows("SELECT day, call FROM calls WHERE day >= ? ORDER BY rowid", day)
        for rowid, first_day in blocks:
            data = self._db.rows("SELECT calls FROM blocks WHERE rowid = ?", rowid)[0][0]
            yield first_day, fitting(self._db.unpacked(data))
        if rows:
            yield rows[0][0], fitting("\n".join(line for _, line in rows).encode())

    def totals(self) -> CallTotals:
        """The calls, fallbacks and tokens of each role."""
        with self._db.frozen():
            totals = _totals(
                self._parsed(line for (line,) in self._db.rows("SELECT call FROM calls"))
            )
            for (block,) in self._db.rows("SELECT totals FROM blocks"):
                for role, counts in json.loads(block).items():
                    totals[role].update(counts)
        return totals

    def total(self) -> Counter[str]:
        """The totals of all roles together."""
        return sum(self.totals().values(), Counter[str]())

    def lost(self) -> CallTotals:
        """The calls and tokens of each role that got no reply, but may have been billed."""
        by_role: dict[str, dict[str, int]] = self._db.fact("lost") or {}
        return defaultdict(Counter, {role: Counter(totals) for role, totals in by_role.items()})

    def add_lost(
        self,
        role: str,
        requests: int,
        input_tokens: int,
        output_tokens: int = 0,
        in_flight: int = 0,
    ) -> None:
        """Change what `lost` gives, at once, so that it survives a kill."""
        if not self._lost:
            self._lost = self.lost()
            for totals in self._lost.values():  # nobody waits for those of an earlier process
                del totals["in_flight"]
        self._lost[role].update(
            calls=requests,
            input_tokens=input_tokens,
            output_tokens=output_tokens,
            in_flight=in_flight,
        )
        self._db.set_fact("lost", self._lost)

    def remember(self, name: str, value: object) -> None:
        """Keep a value in the record."""
        self._db.set_fact(name, value)

    def recall(self, name: str) -> Any:
        """What `remember` kept, or None."""
        return self._db.fact(name)

    def lookup(self, key: Key) -> list[Call]:
        """Every call that was made for a decision. A day's calls are read once."""
        if key.day != self._day:
            self._day = key.day
            self._known = defaultdict[Key, list[Call]](list)
            for call in self.calls(key.day, key.day) if key.day <= self._last_day else ():
                self._known[call.key].append(call)
        return list(self._known[key])

    def commit(self, call: Call) -> None:
        """Write the call in a transaction of its own, so that it survives a kill."""
        if call.day > self._last_day:
            # Only days that are over are compacted, so that `discard` finds its calls among the
            # rows.
            if self._rows >= BLOCK_CALLS or self._bytes >= BLOCK_BYTES:
                self.compact(call.day)
            self._last_day = call.day
        line = _line(call)
        self._db.put("calls", [{"day": call.day, "call": line}])
        self._rows += 1
        self._bytes += len(line)
        if call.day == self._day:
            self._known[call.key].append(call)

    def discard(self, keys: list[Key]) -> None:
        """Mark these decisions' calls, all of one day, as discarded."""
        wanted = set(keys)
        rows = self._db.rows("SELECT rowid, call FROM calls WHERE day = ?", keys[0].day)
        with self._db.transaction() as db:
            for (rowid, _), call in zip(rows, self._parsed(line for _, line in rows), strict=True):
                if call.key in wanted:
                    call.outcome = "discarded"
                    db.execute("UPDATE calls SET call = ? WHERE rowid = ?", (_line(call), rowid))
        self._day = -1

    def compact(self, before_day: int) -> None:
        """Move the calls of earlier days into compressed blocks."""
        query = "SELECT rowid, call FROM calls WHERE day < ? ORDER BY rowid LIMIT ?"
        while rows := self._db.rows(query, before_day, 2 * BLOCK_CALLS):
            lines = [line for _, line in rows]
            calls = self._parsed(lines)
            days = [call.day for call in calls]
            totals, data = json.dumps(_totals(calls)), packed("\n".join(lines).encode())
            with self._db.transaction() as db:
                insert(
                    db,
                    "blocks",
                    [
                        {
                            "first_day": min(days),
                            "last_day": max(days),
                            "totals": totals,
                            "calls": data,
                        }
                    ],
                )
                db.execute(
                    "DELETE FROM calls WHERE day < ? AND rowid <= ?", (before_day, rows[-1][0])
                )
        self._rows = self._bytes = 0

    def copy_past(self, source: "StoredJournal", day: int) -> None:
        """Take the calls made before that day, and those that wrote the personas."""
        for call in source.calls(0, max(day - 1, 0)):
            if call.day < day or call.role == "persona":
                self.commit(call)
