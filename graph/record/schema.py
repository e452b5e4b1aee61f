"""The record's tables, column by column, and how an older record is brought up to date.

SQLite's `user_version` holds the record's format; format 1 left it at 0. To change a table, raise `FORMAT_VERSION`
and add a column with that `since` and a default for the rows that are already there. What a column holds as JSON has
a version of its own: see `snapshots.py` and `journal.py`.
"""

import sqlite3
from dataclasses import dataclass

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Column:
    name: str
    kind: str = ""
    """SQLite's type. With none, a value is kept exactly as it is given."""
    since: int = 1
    default: int | None = None

    @property
    def definition(self) -> str:
        return f"{self.name} {self.kind}" + ("" if self.default is None else f" DEFAULT {self.default}")


@dataclass(frozen=True)
class Table:
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


def _columns(*names: str) -> tuple[Column, ...]:
    return tuple(map(Column, names))


_DAY, _YEAR = Column("day", "INTEGER"), Column("year", "INTEGER")
TABLES = {
    "days": Table(
        (
            _DAY,
            *_columns("year", "swf", "rebate", "revenue", "mean_hours", "gini_pre_tax", "gini_post_tax"),
            *_columns("mean_utility", "mean_isoelastic_utility", "satisfied", "asked"),
        ),
        key=("day",),
    ),
    "choices": Table((_DAY, Column("hours", "BLOB"), Column("flags", "BLOB")), key=("day",)),
    "years": Table((_YEAR, *_columns("rates", "leader")), key=("year",)),
    "platforms": Table(
        _columns("year", "candidate", "worker", "incumbent", "outlook", "text", "thought", "rates", "won")
    ),
    "ballots": Table(_columns("year", "round", "voter", "candidate", "weight"), key=("year", "round", "voter")),
    "snapshots": Table((_YEAR, Column("state", "BLOB"), Column("version", since=2, default=1)), key=("year",)),
    "personas": Table((Column("worker", "INTEGER"), Column("text")), key=("worker",)),
    "notes": Table(_columns("text"), key=("text",)),
    "facts": Table(_columns("key", "value"), key=("key",)),
    "calls": Table(_columns("day", "call")),
    "blocks": Table((*_columns("first_day", "last_day", "totals"), Column("calls", "BLOB"))),
}


def version_of(db: sqlite3.Connection) -> int:
    return db.execute("PRAGMA user_version").fetchone()[0] or 1


def _apply(db: sqlite3.Connection, statements: list[str]) -> None:
    """All or nothing, so that a kill leaves one format or the other."""
    db.executescript("; ".join(["BEGIN", *statements, f"PRAGMA user_version = {FORMAT_VERSION}", "COMMIT"]))


def create(db: sqlite3.Connection) -> None:
    statements: list[str] = []
    for name, table in TABLES.items():
        parts = [column.definition for column in table.columns]
        if table.key:
            parts.append(f"PRIMARY KEY ({', '.join(table.key)})")
        storage = "WITHOUT ROWID" if len(table.key) > 1 else ""
        statements.append(f"CREATE TABLE {name} ({', '.join(parts)}) {storage}")
    _apply(db, statements)


def _missing(db: sqlite3.Connection) -> dict[str, list[Column]]:
    version = version_of(db)
    newer = {name: [each for each in table.columns if each.since > version] for name, table in TABLES.items()}
    return {name: columns for name, columns in newer.items() if columns}


def migrate(db: sqlite3.Connection) -> None:
    """For a writer: add the columns that the record lacks."""
    if version_of(db) < FORMAT_VERSION:
        missing = _missing(db).items()
        _apply(db, [f"ALTER TABLE {name} ADD {each.definition}" for name, columns in missing for each in columns])


def view_as_current(db: sqlite3.Connection) -> None:
    """For a reader, who may change nothing: views in memory stand in for the tables that lack columns."""
    for name, missing in _missing(db).items():
        shown = [
            f"{'NULL' if each.default is None else each.default} AS {each.name}" if each in missing else each.name
            for each in TABLES[name].columns
        ]
        db.execute(f"CREATE TEMP VIEW {name} AS SELECT {', '.join(shown)} FROM main.{name}")
