"""The record's SQLite file: opening it, writing rows by name, and what its errors mean."""

import json
import shutil
import sqlite3
import threading
import time
from collections.abc import Generator, Iterable, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import zstandard

from ...models import unwritable
from ...tools.errors import InputError
from . import schema
from .migration.tables import migrate, version_of, view_as_current

_MAX_UNPACKED = 2**32
_FOLD_LOG = "PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE"
_CANNOT_WRITE = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN")


def damaged(path: Path, cause: object) -> InputError:
    """The error for a folder or file that cannot be read."""
    return InputError(
        f"{path} is damaged ({str(cause).rstrip('.')}). Nothing was changed; restore it from a "
        "copy."
    )


def too_new(path: Path, version: int) -> InputError:
    """The error for a folder that a later release wrote."""
    return InputError(
        f"{path} has run format {version}, newer than this release. Upgrade llm-economist."
    )


def insert(db: sqlite3.Connection, table: str, rows: Iterable[Mapping[str, object]]) -> None:
    """Each row names every column. One with the key of an earlier row replaces it."""
    names = schema.COLUMNS[table]
    values = ", ".join(f":{name}" for name in names)
    db.executemany(
        f"INSERT OR REPLACE INTO {table} ({', '.join(names)}) VALUES ({values})", map(dict, rows)
    )


def packed(data: bytes) -> bytes:
    """The data compressed, with a checksum."""
    return zstandard.ZstdCompressor(level=3, write_checksum=True).compress(data)


@lru_cache(maxsize=4)
def _scratch_copy(path: Path, state: object) -> TemporaryDirectory[str]:
    """A copy of the file and its log. It is deleted once no longer kept, or at exit."""
    scratch = TemporaryDirectory(ignore_cleanup_errors=True)
    for file in (path, Path(f"{path}-wal")):
        if file.exists():
            shutil.copyfile(file, Path(scratch.name, file.name))
    return scratch


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    """A killed writer leaves a log. SQLite reads that only where it may write an index of it."""

    def opened(file: Path) -> sqlite3.Connection:
        address = f"{file.resolve().as_uri()}?mode={mode}"
        db = sqlite3.connect(address, 30, uri=True, check_same_thread=False)
        try:
            db.executescript("PRAGMA trusted_schema = OFF; PRAGMA schema_version")
        except sqlite3.Error:
            db.close()
            raise
        return db

    try:
        return opened(path)
    except sqlite3.OperationalError as error:
        if mode != "ro" or not error.sqlite_errorname.startswith(_CANNOT_WRITE):
            raise
    try:
        state = [file.stat() for file in path.parent.glob(f"{path.name}*")]
        changed = tuple((part.st_size, part.st_mtime_ns) for part in state)
        return opened(Path(_scratch_copy(path.resolve(), changed).name, path.name))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


class Database:
    """A connection that any thread may use. SQLite's errors come out as the project's own."""

    def __init__(self, path: Path, mode: str = "ro") -> None:
        """`mode` is SQLite's: ro, rw, or rwc for a new file."""
        self.path = path
        self._writes = mode != "ro"
        self._lock = threading.RLock()
        self._closed = False
        if mode != "rwc" and not path.is_file():
            raise damaged(path.parent, f"{path.name} is missing")
        with self._guarded():
            self._db = _connect(path, mode)
            if (version := version_of(self._db)) > schema.FORMAT_VERSION:
                self._db.close()
                raise too_new(path, version)
            {"rwc": schema.create, "rw": migrate, "ro": view_as_current}[mode](self._db)
            if self._writes:
                # A commit survives a kill at once, and readers never wait for the writer.
                self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")

    @contextmanager
    def _guarded(self) -> Generator[None]:
        with self._lock:
            try:
                yield
            except sqlite3.ProgrammingError as error:
                if self._closed:
                    raise InputError(
                        f"{self.path.parent} has been opened again since this graph was built. "
                        "Build the graph anew."
                    ) from error
                raise
            except sqlite3.DatabaseError as error:
                kind = getattr(error, "sqlite_errorname", "")
                if kind.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                    raise InputError(
                        f"{self.path} is held by another process, such as an export. Try again."
                    ) from error
                if self._writes and kind.startswith(_CANNOT_WRITE):
                    raise unwritable(error) from error
                raise damaged(self.path, error) from error

    def rows(self, query: str, *values: object) -> list[Any]:
        """All that a query gives."""
        with self._guarded():
            return self._db.execute(query, values).fetchall()

    @contextmanager
    def transaction(self) -> Generator[sqlite3.Connection]:
        """Commit all that is written inside the block, or none of it."""
        with self._guarded(), self._db:
            yield self._db

    @contextmanager
    def frozen(self) -> Generator[None]:
        """Let several reads see one moment of a live run."""
        with self._guarded():
            self._db.execute("SAVEPOINT reading")
            try:
                yield
            finally:
                with suppress(sqlite3.Error):
                    self._db.execute("RELEASE reading")

    def put(self, table: str, rows: Iterable[Mapping[str, object]]) -> None:
        """Insert rows in a transaction of their own."""
        with self.transaction() as db:
            insert(db, table, rows)

    def select(self, table: str, condition: str, *values: object) -> list[dict[str, Any]]:
        """The rows that meet a condition, each by its columns' names."""
        names = schema.COLUMNS[table]
        rows = self.rows(f"SELECT {', '.join(names)} FROM {table} WHERE {condition}", *values)
        return [dict(zip(names, row, strict=True)) for row in rows]

    def set_fact(self, key: str, value: object) -> None:
        """Store one JSON value about the whole run."""
        self.put("facts", [{"key": key, "value": json.dumps(value)}])

    def fact(self, key: str) -> Any:
        """A value that `set_fact` stored, or None."""
        rows = self.rows("SELECT value FROM facts WHERE key = ?", key)
        return json.loads(rows[0][0]) if rows else None

    def require_whole(self) -> None:
        """Read all of it, and refuse it if any part is damaged."""
        if (verdict := self.rows("PRAGMA quick_check(1)")[0][0]) != "ok":
            raise damaged(self.path, verdict.splitlines()[-1])
        for table, column in (("choices", "hours"), ("snapshots", "state"), ("blocks", "calls")):
            for (data,) in self.rows(f"SELECT {column} FROM {table}"):
                self.unpacked(data)

    def unpacked(self, data: bytes) -> bytes:
        """The data that `packed` compressed."""
        try:
            if zstandard.frame_content_size(data) > _MAX_UNPACKED:
                raise damaged(self.path, "a block is impossibly large")
            return zstandard.decompress(data)
        except (zstandard.ZstdError, TypeError) as error:
            raise damaged(self.path, error) from error

    def check(self) -> None:
        """Refuse a file that SQLite finds corrupt."""
        if (verdict := self.rows("PRAGMA quick_check(1)")[0][0]) != "ok":
            raise damaged(self.path, " ".join(verdict.split()))

    def close(self) -> None:
        """Close the connection. A writer first folds its log into the file."""
        with self._lock:
            if self._writes:
                # One plain file can be copied, and read from a read-only folder.
                for pause in (0, 0.05, 0.1, 0.2):  # a reader may be in the way for a moment
                    time.sleep(pause)
                    with suppress(sqlite3.Error):
                        self._db.executescript(_FOLD_LOG)
                        break
            self._db.close()
            self._closed = True
