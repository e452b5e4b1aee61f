"""The run's own checkpoints.

They are disposable: without them a run goes on from its latest snapshot.

The SQLite saver does not implement `prune`. Resuming with a `checkpoint_id` runs finished tasks
again, so a run resumes by its `thread_id`. `durability="exit"` loses everything on a kill, and
`"sync"` crashes without a saver.
"""

import hashlib
import os
import sqlite3
import time
from collections.abc import Generator
from contextlib import closing, contextmanager, suppress
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import ormsgpack
from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.serde.jsonplus import JsonPlusSerializer
from langgraph.checkpoint.sqlite import SqliteSaver

from ...models import Stop
from ...models.settings import POSTGRES_VARIABLE
from ...tools.errors import InputError

WIRING = 4
"""Raise this when node names or state keys change, so that older checkpoints are passed over."""


class _PlainData(JsonPlusSerializer):
    """Strict msgpack and nothing else, so that someone else's checkpoints run no code.

    Arrays are packed here, as LangGraph's serializer tries many other types first. It takes the
    rest.
    """

    _ARRAY, _OTHER = 1, 2
    _OPTIONS = ormsgpack.OPT_NON_STR_KEYS | ormsgpack.OPT_PASSTHROUGH_DATACLASS

    def __init__(self) -> None:
        super().__init__(allowed_msgpack_modules=None, pickle_fallback=False)

    def _pack(self, value: Any) -> ormsgpack.Ext:
        if type(value) is np.ndarray:
            return ormsgpack.Ext(
                self._ARRAY, ormsgpack.packb([value.dtype.str, value.shape, value.tobytes()])
            )
        return ormsgpack.Ext(self._OTHER, super().dumps_typed(value)[1])

    def _unpack(self, code: int, data: bytes) -> Any:
        if code == self._OTHER:
            return super().loads_typed(("msgpack", data))
        kind, shape, values = ormsgpack.unpackb(data)
        return np.frombuffer(values, dtype=kind).reshape(shape)

    def dumps_typed(self, obj: Any) -> tuple[str, bytes]:
        return "plain", ormsgpack.packb(obj, default=self._pack, option=self._OPTIONS)

    def loads_typed(self, data: tuple[str, bytes]) -> Any:
        if data[0] != "plain":
            raise ValueError(f"a checkpoint is of the kind {data[0]!r}")
        return ormsgpack.unpackb(data[1], ext_hook=self._unpack, option=ormsgpack.OPT_NON_STR_KEYS)


def thread_of(run_id: str, folder: Path) -> RunnableConfig:
    """A copy of a folder gets a thread of its own in a shared database."""
    place = (
        hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:12]
        if os.environ.get(POSTGRES_VARIABLE)
        else ""
    )
    return {"configurable": {"thread_id": f"{run_id}/{version('llm-economist')}/{WIRING}/{place}"}}


def remove_sqlite(folder: Path) -> None:
    """Delete a folder's checkpoints."""
    for end in ("", "-wal", "-shm"):
        (folder / f"checkpoints.sqlite{end}").unlink(missing_ok=True)


def sqlite_saver(path: Path) -> SqliteSaver:
    """A checkpointer in this file, which reads only plain data."""
    connection = sqlite3.connect(path, check_same_thread=False)
    try:
        # A checkpoint fills many pages, and pruning need not overwrite them.
        connection.executescript(
            "PRAGMA trusted_schema = OFF; PRAGMA page_size = 8192; PRAGMA secure_delete = OFF; "
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL"
        )
        saver = SqliteSaver(connection, serde=_PlainData())
        saver.setup()
    except sqlite3.Error:
        connection.close()
        raise
    return saver


def _set_up_alone(connection: Any, saver: Any) -> None:
    """One run at a time makes the tables, while this other connection holds a lock.

    The lock lasts for a transaction, since a pooler may give the next one to another session.
    Waiting inside a query would block the indexes that the lock's holder is building.
    """
    query = "SELECT pg_try_advisory_xact_lock(hashtext('llm-economist'))"
    while True:
        # The indexes wait for every older snapshot, which a transaction keeps at stricter levels.
        with connection.transaction():
            connection.execute("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
            if connection.execute(query).fetchone()[0]:
                saver.setup()
                return
        time.sleep(0.05)


@contextmanager
def _postgres(url: str) -> Generator[Any]:
    try:
        psycopg = import_module("psycopg")
        pools = import_module("psycopg_pool")
        module = import_module("langgraph.checkpoint.postgres")
    except ImportError as error:
        raise InputError(
            f"{POSTGRES_VARIABLE} is set, which needs the `postgres` extra. Install it."
        ) from error
    try:
        # A pooler such as PgBouncer does not keep prepared statements.
        options = {"autocommit": True, "prepare_threshold": None, "connect_timeout": 10}
        pool = pools.ConnectionPool(
            url,
            min_size=1,
            open=False,
            check=pools.ConnectionPool.check_connection,
            kwargs=options | {"row_factory": psycopg.rows.dict_row},
        )
        saver = module.PostgresSaver(pool, serde=_PlainData())
        with closing(pool):
            # A plain connection says at once what is wrong, where the pool would keep trying.
            with psycopg.connect(url, **options) as connection:
                pool.open()
                _set_up_alone(connection, saver)
            yield saver
    except psycopg.Error as error:
        # A malformed URL is echoed in the error, with its password.
        cause = (
            str(error).splitlines()[0]
            if isinstance(error, psycopg.OperationalError)
            else type(error).__name__
        )
        advice = f"Mend or unset {POSTGRES_VARIABLE}, then resume."
        raise Stop("disk", f"Cannot keep checkpoints in Postgres ({cause}). {advice}") from None


@contextmanager
def own_saver(folder: Path) -> Generator[Any]:
    """The run's checkpointer: Postgres if it is set, or else a file, made anew if it is damaged."""
    if url := os.environ.get(POSTGRES_VARIABLE):
        with _postgres(url) as saver:
            yield saver
        return
    saver = None
    with suppress(sqlite3.DatabaseError):
        saver = sqlite_saver(folder / "checkpoints.sqlite")
        if saver.conn.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            saver = saver.conn.close()
    if saver is None:
        remove_sqlite(folder)
        saver = sqlite_saver(folder / "checkpoints.sqlite")
    with closing(saver.conn):
        yield saver


def prune(saver: Any, thread: RunnableConfig) -> None:
    """Keep only the newest checkpoint.

    Each one holds the whole state, and the savers do not prune.
    """
    name = thread.get("configurable", {})["thread_id"]
    if isinstance(saver, SqliteSaver):
        with saver.cursor() as cursor:
            for table in ("writes", "checkpoints"):
                cursor.execute(
                    f"DELETE FROM {table} WHERE checkpoint_id < (SELECT max(checkpoint_id) FROM "
                    "checkpoints)"
                )
        return
    newest = "(SELECT max(checkpoint_id) FROM checkpoints WHERE thread_id = %(name)s)"
    in_use = (
        "SELECT 1 FROM checkpoints c WHERE c.thread_id = b.thread_id AND c.checkpoint -> "
        "'channel_versions' ->> b.channel <= b.version"
    )
    with saver.lock, saver.conn.connection() as connection:
        for query in (
            "DELETE FROM checkpoint_writes WHERE thread_id = %(name)s AND checkpoint_id < "
            f"{newest}",
            f"DELETE FROM checkpoints WHERE thread_id = %(name)s AND checkpoint_id < {newest}",
            f"DELETE FROM checkpoint_blobs b WHERE thread_id = %(name)s AND NOT EXISTS ({in_use})",
        ):
            connection.execute(query, {"name": name})
