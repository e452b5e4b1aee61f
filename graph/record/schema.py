"""The record's tables, column by column, and how an older record is brought up to date.

SQLite's `user_version` holds the record's format; format 1 left it at 0. To add a column, raise
`FORMAT_VERSION`, and list the column in both `TABLES` and `ADDED`. What a column holds as JSON has
a schema of its own: see `snapshots.py` and `journal.py`.
"""

import sqlite3

FORMAT_VERSION = 2
TABLES = {
    "days": (
        "day INTEGER, year, swf, rebate, revenue, mean_hours, gini_pre_tax, gini_post_tax, "
        "mean_utility, mean_isoelastic_utility, satisfied, asked"
    ),
    "choices": "day INTEGER, hours BLOB, flags BLOB",
    "years": "year INTEGER, rates, leader",
    "platforms": "year, candidate, worker, incumbent, outlook, text, thought, rates, won",
    "ballots": "year, round, voter, candidate, weight",
    "snapshots": "year INTEGER, state BLOB, version",
    "personas": "worker INTEGER, text",
    "notes": "text",
    "facts": "key, value",
    "calls": "day, call",
    "blocks": "first_day, last_day, totals, calls BLOB",
}
KEYS = {
    "days": "day",
    "choices": "day",
    "years": "year",
    "ballots": "year, round, voter",
    "snapshots": "year",
    "personas": "worker",
    "notes": "text",
    "facts": "key",
}
"""A row with the key of an earlier row replaces it."""
ADDED = [(2, "snapshots", "version", "1")]
"""The format that added a column, its table and name, and its value in older rows, as SQL."""
COLUMNS = {table: [each.split()[0] for each in text.split(",")] for table, text in TABLES.items()}


def version_of(db: sqlite3.Connection) -> int:
    """The format of a record."""
    return db.execute("PRAGMA user_version").fetchone()[0] or 1


def _apply(db: sqlite3.Connection, statements: list[str]) -> None:
    """All or nothing, so that a kill leaves one format or the other."""
    db.executescript(
        "; ".join(["BEGIN", *statements, f"PRAGMA user_version = {FORMAT_VERSION}", "COMMIT"])
    )


def _definition(table: str) -> str:
    key = f", PRIMARY KEY ({KEYS[table]})" if table in KEYS else ""
    storage = "WITHOUT ROWID" if table == "ballots" else ""  # else its key is stored twice
    return f"CREATE TABLE {table} ({TABLES[table]}{key}) {storage}"


def create(db: sqlite3.Connection) -> None:
    """Make the tables of a new record."""
    _apply(db, [_definition(table) for table in TABLES])


def _missing(db: sqlite3.Connection) -> dict[tuple[str, str], str]:
    return {
        (table, column): value for since, table, column, value in ADDED if since > version_of(db)
    }


def migrate(db: sqlite3.Connection) -> None:
    """For a writer: add the columns that the record lacks."""
    if version_of(db) < FORMAT_VERSION:
        _apply(
            db,
            [
                f"ALTER TABLE {table} ADD {column} DEFAULT {value}"
                for (table, column), value in _missing(db).items()
            ],
        )


def view_as_current(db: sqlite3.Connection) -> None:
    """For a reader, who may write nothing: views stand in for tables that lack columns."""
    missing = _missing(db)
    for table in {table for table, _ in missing}:
        shown = [f"{missing.get((table, name), name)} AS {name}" for name in COLUMNS[table]]
        db.execute(f"CREATE TEMP VIEW {table} AS SELECT {', '.join(shown)} FROM main.{table}")
