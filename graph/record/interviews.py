"""A run's interviews. They have a file of their own, so that asking never changes the record."""

import json
from collections.abc import Generator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...tools.errors import InputError
from ...tools.io.files import writing_to
from .database import Database

_FILE = "interviews.sqlite"


def _is_made(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def opened_to_read(folder: Path) -> Database | None:
    """The file, which has the record's tables and so a journal. None if nobody has been asked."""
    return Database(folder / _FILE) if _is_made(folder / _FILE) else None


@contextmanager
def opened_to_ask(folder: Path) -> Generator[Database]:
    """The file, made if need be, and held against other interviews."""
    path = folder / _FILE
    lock = FileLock(folder / ".interviewing", timeout=0)
    with writing_to(folder):
        try:
            lock.acquire()
        except Timeout:
            raise InputError(f"Another interview is going on in {folder}. Wait for it.") from None
    try:
        with closing(Database(path, "rw" if _is_made(path) else "rwc")) as database:
            yield database
    finally:
        lock.release()


def add_answer(database: Database, name: str, row: dict[str, Any]) -> None:
    """Store a row of the `interviews` table. It replaces an earlier one of this name."""
    database.set_fact(f"answer {name}", row)


def stored_answer(database: Database, name: str) -> dict[str, Any] | None:
    """The row of this name, if there is one."""
    return database.fact(f"answer {name}")


def stored_answers(folder: Path) -> list[dict[str, Any]]:
    """The rows of the `interviews` table."""
    if (database := opened_to_read(folder)) is None:
        return []
    with closing(database):
        query = "SELECT value FROM facts WHERE key GLOB 'answer *' ORDER BY key"
        return [json.loads(row) for (row,) in database.rows(query)]
