"""The columns that a record of an earlier format lacks."""

import sqlite3

from ..schema import COLUMNS, FORMAT_VERSION, TABLES, apply_changes

_ANNOUNCEMENT = (
    "(SELECT json_object('message', json(value)) FROM facts WHERE key = 'announcement ' || year)"
)
ADDED = [
    (2, "snapshots", "version", "1"),
    (3, "days", "means", "NULL"),
    (3, "days", "changed", "NULL"),
    (3, "choices", "mechanisms", "NULL"),
    (3, "years", "answers", _ANNOUNCEMENT),
]
"""The format that added a column, its table and name, and its value in older rows, as SQL."""


def version_of(db: sqlite3.Connection) -> int:
    """The format of a record. Format 1 left SQLite's `user_version` at 0."""
    return db.execute("PRAGMA user_version").fetchone()[0] or 1


def _missing(db: sqlite3.Connection) -> dict[tuple[str, str], str]:
    return {
        (table, column): value for since, table, column, value in ADDED if since > version_of(db)
    }


def migrate(db: sqlite3.Connection) -> None:
    """For a writer: add the columns that the record lacks."""
    if version_of(db) < FORMAT_VERSION:
        statements: list[str] = []
        for (table, column), value in _missing(db).items():
            declared = TABLES[table].split(",")[COLUMNS[table].index(column)]
            statements.append(f"ALTER TABLE {table} ADD {declared}")
            statements += [] if value == "NULL" else [f"UPDATE {table} SET {column} = {value}"]
        apply_changes(db, statements)


def view_as_current(db: sqlite3.Connection) -> None:
    """For a reader, who may write nothing: views stand in for tables that lack columns."""
    missing = _missing(db)
    for table in {table for table, _ in missing}:
        shown = [f"{missing.get((table, name), name)} AS {name}" for name in COLUMNS[table]]
        db.execute(f"CREATE TEMP VIEW {table} AS SELECT {', '.join(shown)} FROM main.{table}")
