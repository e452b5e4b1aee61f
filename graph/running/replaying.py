"""Running again from the recorded replies, to check that the record follows from them."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from pydantic import BaseModel

from ...agents.observations import Agents
from ...mechanisms import Mechanism
from ...mechanisms.announcements import MESSAGE
from ...models import Journal, Stop, Unrecorded
from ...tools.arrays import Bools, pd
from ...tools.errors import InputError
from ..events import DayClosed, Event
from ..nodes.context import RunContext
from ..record import Record, StoredJournal, damaged
from ..results import RunPath, load_run, tables
from ..setup import Models, Society, UserObjects
from ..setup.rules import rulebook_of
from ..wiring import graph_for
from .changes import differences
from .provenance import require_same_columns, require_user_objects

_AS_JSON = ("answers", "means")
"""These are compared by `_other_answer`, and as the columns of `workers` that they come from."""


class Replay(BaseModel):
    """Whether a replay gave what was recorded, and if not, the first difference."""

    identical: bool
    days: int
    """The days that came out the same."""
    difference: str | None = None


class _Differs(Exception):
    """It ends a replay at the first difference."""


class _ReadOnly(StoredJournal):
    """A run's journal, to which a replay adds nothing."""

    commit = Journal.commit
    discard = Journal.discard


def _compare(name: str, day: int, old: pd.DataFrame, new: pd.DataFrame) -> None:
    if len(old) != len(new):
        raise _Differs(
            f"On day {day}, {name} has {len(old)} rows in the record and {len(new)} in the replay."
        )
    for column in old.columns[old.notna().any()]:  # a fork's past may have had other columns
        a: Any = old[column].to_numpy()
        b: Any = new.reindex(columns=old.columns)[column].to_numpy()
        # Another processor may round the last digit of a power differently.
        same = cast(
            "Bools",
            np.isclose(a, b, rtol=1e-9, atol=1e-12, equal_nan=True)
            if a.dtype.kind == b.dtype.kind == "f"
            else np.equal(a, b) | (pd.isna(a) & pd.isna(b)),
        )
        if not same.all():
            row = int(same.argmin())
            raise _Differs(
                f"On day {day}, {name}.{column} (row {row}) is {a[row]} in the record and "
                f"{b[row]} in the replay."
            )


def _other_answer(past: Record, again: Record, year: int) -> str | None:
    """The first of the planner's added answers that differs. An empty text is as good as none."""
    old, new = (record.planner_answers()[year] for record in (past, again))
    name = next((name for name in old | new if old.get(name, "") != new.get(name, "")), None)
    return "announcement" if name == MESSAGE else name


def _check_day(day: int, past: Record, again: Record, society: Society) -> None:
    year, day_of_year = divmod(day, society.scenario.year_length)
    checks = [
        (table, "year", year) for table in ("platforms", "ballots", "years") if day_of_year == 0
    ]
    if day_of_year == 0 and (name := _other_answer(past, again, year)):
        raise _Differs(
            f"On day {day}, the planner's {name} in the record is not that of the replay."
        )
    if past.select("choices", "day = ?", day) != again.select("choices", "day = ?", day):
        checks.append(("workers", "day", day))
    for table, key, value in [*checks, ("days", "day", day)]:
        if table == "workers":
            _compare(
                table, day, *(tables.workers(record, society, [day]) for record in (past, again))
            )
            continue
        old, new = (
            [
                {name: row[name] for name in row if name not in _AS_JSON}
                for row in record.select(table, f"{key} = ?", value)
            ]
            for record in (past, again)
        )
        if old != new:
            _compare(table, day, pd.DataFrame(old), pd.DataFrame(new))


def replay(
    run: RunPath, *, agents: Agents | None = None, mechanisms: Sequence[Mechanism] | None = None
) -> Replay:
    """Run again from the recorded replies, and report the first difference.

    A fork is replayed from the year at which it began."""
    result, user_objects = load_run(run), UserObjects(agents=agents or {})
    manifest, year = result.manifest, result.manifest.first_year
    scenario = result.scenario.with_mechanisms(mechanisms)
    if changed := differences(result.scenario, scenario):
        raise InputError(f"{result.path} was run with another {changed[0]}. Pass what it had.")
    user_objects.check(scenario)
    require_same_columns(result.folder, rulebook_of(scenario, result.folder.pack()))
    require_user_objects(
        [name for name in manifest.passed if name.startswith("agents")],
        user_objects.names(result.scenario),
        result.path,
    )
    with result.reading() as past, tempfile.TemporaryDirectory() as scratch:
        same, done = year * result.scenario.year_length, past.days_done
        if done <= same:
            return Replay(identical=True, days=done)
        society = replace(result.society, scenario=scenario.model_copy(update={"days": done}))
        with (
            closing(Record(Path(scratch) / "record.sqlite", "rwc")) as again,
            closing(result.folder.record()) as source,
        ):
            if manifest.parent:
                if (start := past.snapshot(year)) is None:
                    raise damaged(past.path, f"the snapshot of year {year} is missing")
                again.add_snapshot(year, start)
                again.add_personas(past.personas())

            def check(event: Event) -> None:
                nonlocal same
                if isinstance(event, DayClosed):
                    _check_day(event.day, source, again, society)
                    same = event.day + 1

            context = RunContext(
                society, result.folder.pack(), user_objects, Models({}), again, _ReadOnly(source)
            )
            context.call_context.replaying, context.asks_a_human = True, False
            context.listeners.append(check)
            try:
                graph_for(context).invoke({})
            except (_Differs, Unrecorded, Stop) as difference:
                return Replay(identical=False, days=same, difference=str(difference))
    return Replay(identical=True, days=same)
