"""The snapshots and the solution in a record of an earlier format, converted in memory."""

import json
from typing import Any

import numpy as np

from ....mechanisms.announcements import MESSAGE
from ....prompts.variables import TaxYear
from ...setup import Society
from ...state import StoredYear, history_with, stored_year
from ..database import Database
from ..snapshots import Snapshot

_KEPT = (
    *("day", "rates", "hours", "satisfied", "rebate", "swf", "enacted", "enacted_on"),
    *("recent_swf", "years", "decreed", "challengers", "memory", "tallies"),
)


def worker_fields_from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 told hours from verdicts, and repeats from rebates, by their places on an axis."""

    def days(array: Any) -> dict[str, Any]:
        return {"hours": array[:, 0], "satisfied": array[:, 1]}

    def asking(array: Any) -> dict[str, Any]:
        return {"repeats": array[0], "rebate": array[1]}

    return {
        "recent_days": days(state["recent"]),
        "best_days": days(state["best"]),
        "before_last_change": days(state["previous"]),
        "asking_hours": asking(state["calm"][0]),
        "asking_verdicts": asking(state["calm"][1]),
    }


def candidate_from_format_1(person: dict[str, Any]) -> Any:
    """Format 1 called `is_worker` by the name `stands`."""
    return {"is_worker" if key == "stands" else key: value for key, value in person.items()}


def fields_from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """The fields of a snapshot that format 1 had. It stored the graph's state as it then was."""
    leader = {"leader": state["leader"] and candidate_from_format_1(state["leader"])}
    return {name: state[name] for name in _KEPT} | leader | worker_fields_from_format_1(state)


def earlier_solution(record: Database, society: Society) -> Any:
    """Format 1 kept it under a hash of its problem, so it is known by what it holds.

    Where utility now has no constant, the solver had lost all differences beside that constant.
    """
    if not society.economy.preferences.has_constant:
        return None
    holds_one = "json_type(value, '$.optimal') = 'object' AND key NOT GLOB 'solution*'"
    return next((json.loads(row["value"]) for row in record.select("facts", holds_one)), None)


def _history(record: Database, years: int, length: int) -> list[StoredYear]:
    history: list[StoredYear] = []
    for row in record.select("years", "year < ? ORDER BY year", years):
        end = (row["year"] + 1) * length
        days = record.select(
            "days", "day >= ? AND day < ? ORDER BY day", end - max(1, length // 4), end
        )
        year = TaxYear(
            year=row["year"],
            rates=json.loads(row["rates"]),
            swf=sum(day["swf"] / len(days) for day in days),
            leader=row["leader"],
            revenue=days[-1]["revenue"],
            rebate=days[-1]["rebate"],
        )
        history = history_with(history, stored_year(year))
    return history


def _snapshot_from_format_1(state: dict[str, Any], year: int, record: Database) -> Snapshot:
    """What format 1 left out of a snapshot is worked out from the record's tables."""
    length = state["day"] // max(year, 1)
    change = None
    if changed_on := state["enacted_on"]:
        rates = record.select("years", "year = ?", changed_on // length - 1)[0]["rates"]
        hours = record.unpacked(record.select("choices", "day = ?", changed_on - 1)[0]["hours"])
        change = {
            "year": changed_on // length,
            "rates_before": json.loads(rates),
            "hours_before": np.frombuffer(hours, dtype="<f8"),
        }
    return Snapshot.model_validate(
        fields_from_format_1(state)
        | {"history": _history(record, year, length), "last_change": change}
    )


def current_snapshot(row: dict[str, Any], fields: dict[str, Any], record: Database) -> Snapshot:
    """A row of `snapshots` of any earlier or the present version, given its decoded fields."""
    if row["version"] == 1:
        return _snapshot_from_format_1(fields, row["year"], record)
    if announcement := fields.pop("announcement", ""):  # version 2 had no mechanisms
        fields["planner_answers"] = {MESSAGE: announcement}
    return Snapshot.model_validate(fields)
