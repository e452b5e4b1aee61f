"""A run's tables as CSV or Parquet files."""

import json
import re
from collections.abc import Iterator
from contextlib import ExitStack
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from ..graph import InputError
from ..graph.record import Folder, Record, StoredJournal
from ..graph.results import TABLES, Result, RunPath, load_run, tables
from ..tools.io.files import writing_to

_ROWS = 200_000  # at a time
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")


def as_csv(frame: pd.DataFrame, header: bool = True) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def escaped(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    words = [name for name in frame.columns if not pd.api.types.is_numeric_dtype(frame[name])]
    safe = frame.assign(**{name: frame[name].astype(object).map(escaped) for name in words})
    # So that a lone CR is quoted too.
    return safe.to_csv(index=False, header=header, lineterminator="\r\n")


def as_json(fields: dict[str, Any]) -> str:
    """What `--json` prints: each table as a list of rows, and a path as text."""
    return json.dumps(
        fields,
        indent=2,
        default=lambda each: (
            json.loads(each.to_json(orient="records"))
            if isinstance(each, pd.DataFrame)
            else str(each)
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
        yield tables.years(record, result.society, result.solutions(record))
    elif name == "interviews":
        yield result.interviews
    else:
        yield getattr(tables, name)(record, result.society)


def _write(parts: Iterator[pd.DataFrame], path: Path, format: str) -> None:
    with ExitStack() as stack:
        file, writer = stack.enter_context(path.open("wb")), None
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
    result, folder = load_run(run), Path(to).expanduser()
    if format == "parquet" and Folder(folder).holds_run:
        raise InputError(
            f"{folder} is a run folder, with a population.parquet of its own. Export to another."
        )
    drafts = {folder / f"{name}.{format}": folder / f".{name}.tmp" for name in TABLES}
    try:
        with writing_to(folder), result.reading() as record:
            folder.mkdir(parents=True, exist_ok=True)
            for path, draft in drafts.items():
                _write(_parts(path.stem, result, record), draft, format)
                if path.exists() and _columns(path, format)[:4] != _columns(draft, format)[:4]:
                    raise InputError(
                        f"{path} is not an earlier export, and would be overwritten. Export "
                        "elsewhere."
                    )
            return [draft.replace(path) for path, draft in drafts.items()]
    finally:
        for draft in drafts.values() if folder.is_dir() else ():
            draft.unlink(missing_ok=True)
