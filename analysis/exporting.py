"""A run's tables as CSV or Parquet files."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from importlib import import_module
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
from filelock import SoftFileLock

from ..graph import InputError
from ..graph.record import Folder, Record, StoredJournal
from ..graph.results import TABLES, Result, RunPath, load_run, tables
from ..tools.errors import escaped
from ..tools.io.files import replacing, user_path, writing_to

_ROWS = 200_000  # at a time
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")


def as_csv(frame: pd.DataFrame, header: bool = True) -> str:
    """Control characters are spelt out, and what a spreadsheet would run gets an apostrophe."""

    def as_text(value: object) -> object:
        if not isinstance(value, str):
            return value
        return escaped(f"'{value}" if _FORMULA.match(value) else value)

    words = [name for name in frame.columns if not pd.api.types.is_numeric_dtype(frame[name])]
    safe = frame.assign(**{name: frame[name].astype(object).map(as_text) for name in words})
    return safe.to_csv(index=False, header=header, lineterminator="\r\n")


def as_json(fields: dict[str, Any]) -> str:
    """What `--json` prints: each table as a list of rows, and a path as text."""
    return json.dumps(
        fields,
        indent=2,
        default=lambda item: (
            json.loads(item.to_json(orient="records"))
            if isinstance(item, pd.DataFrame)
            else str(item)
        ),
    )


def _parts(name: str, result: Result, record: Record) -> Iterator[pd.DataFrame]:
    """At least one part, so that an empty table has its header."""
    if name == "workers":
        step = max(1, _ROWS // len(result.society.deciders))
        done = record.days_done
        for first in range(0, max(done, 1), step):
            yield tables.workers(record, result.society, range(first, min(first + step, done)))
    elif name == "calls":
        calls = StoredJournal(record).calls()
        yield tables.calls(record, result.society, islice(calls, _ROWS // 10))
        while part := list(islice(calls, _ROWS // 10)):
            yield tables.calls(record, result.society, part)
    elif name == "years":
        yield tables.years(
            record, result.society, result.solutions(record), result.manifest.first_year
        )
    elif name == "interviews":
        yield result.interviews
    else:
        yield getattr(tables, name)(record, result.society)


def _write(parts: Iterable[pd.DataFrame], file: BinaryIO, format: str) -> None:
    with ExitStack() as stack:
        writer = None
        for i, part in enumerate(parts):
            if format == "csv":
                file.write(as_csv(part, header=i == 0).encode())
                continue
            table: Any = import_module("pyarrow").Table.from_pandas(part, preserve_index=False)
            writer = writer or stack.enter_context(
                import_module("pyarrow.parquet").ParquetWriter(file, table.schema)
            )
            writer.write_table(table)


def _columns(path: Path, format: str) -> list[str]:
    try:
        if format == "csv":
            return list(pd.read_csv(path, nrows=0).columns)
        return import_module("pyarrow.parquet").read_schema(path).names
    except (OSError, ValueError):
        return []


def export(run: RunPath, to: str | Path, format: str = "csv") -> list[Path]:
    """Write every table into the folder `to`. Only an earlier export's files are replaced."""
    if format not in ("csv", "parquet"):
        raise InputError(f"The format must be csv or parquet, not '{format}'.")
    result, folder = load_run(run), user_path(to)
    if format == "parquet" and Folder(folder).holds_run:
        raise InputError(
            f"{folder} is a run folder, with a population.parquet of its own. Export to another."
        )
    paths = [folder / f"{name}.{format}" for name in TABLES]
    # The drafts take their places together as `drafts` closes, while no other export's may.
    with writing_to(folder), ExitStack() as held, ExitStack() as drafts, result.reading() as record:
        folder.mkdir(parents=True, exist_ok=True)
        for path in paths:
            parts = _parts(path.stem, result, record)
            first = next(parts)
            if path.exists() and _columns(path, format)[:4] != list(first.columns[:4]):
                raise InputError(
                    f"{path} is not an earlier export, and would be overwritten. Export elsewhere."
                )
            _write(chain([first], parts), drafts.enter_context(replacing(path)), format)
        held.enter_context(SoftFileLock(folder / ".exporting", timeout=60))
    return paths
