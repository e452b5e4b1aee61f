"""The record's tables, column by column.

SQLite's `user_version` holds the record's format. To add a column, raise `FORMAT_VERSION`, and list
the column both in `TABLES` and in `ADDED` of `migration/tables.py`. What a column holds as JSON has
a schema of its own: see `snapshots.py` and `journal.py`.
"""

import sqlite3

FORMAT_VERSION = 3
TABLES = {
    "days": (
        "day INTEGER, year, swf, rebate, revenue, mean_hours, gini_pre_tax, gini_post_tax, "
        "mean_utility, mean_isoelastic_utility, satisfied, asked, means, changed"
    ),
    "choices": "day INTEGER, hours BLOB, flags BLOB, mechanisms BLOB",
    "years": "year INTEGER, rates, leader, answers",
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
COLUMNS = {
    table: [column.split()[0] for column in text.split(",")] for table, text in TABLES.items()
}


def apply_changes(db: sqlite3.Connection, statements: list[str]) -> None:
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
    apply_changes(db, [_definition(table) for table in TABLES])
