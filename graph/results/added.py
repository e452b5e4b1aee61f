"""The columns that mechanisms and packs add to the tables."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...mechanisms.columns import Kind, as_array, rows_of
from ...tools.arrays import pd
from ...tools.outcome import Outcome
from ..record import Layout, Record
from ..scenario import Scenario
from ..setup import Society

_BOOKS = ("tax", "spending", "consumption", "bonus", "welfare")
_DTYPES = {"number": "float64", "flag": "bool", "text": "str"}


def why_no_optimum(record: Record, scenario: Scenario) -> str:
    """Why the solved optimum does not apply to a run. Empty if it does."""
    changed = record.changed()
    if books := [name.replace("bonus", "utility") for name in _BOOKS if name in changed]:
        return f"A mechanism changes {' and '.join(books)}"
    return "" if scenario.economy.rebate is None else "Tax buys nothing while economy.rebate is set"


def _series(values: Any, kind: Kind, layout: Layout) -> pd.Series[Any]:
    dtype = "boolean" if kind == "flag" and layout.has_gaps else _DTYPES[kind]
    return pd.Series(values).astype(pd.api.types.pandas_dtype(dtype))


def of_workers(
    record: Record, society: Society, days: Sequence[int], outcomes: Sequence[Outcome]
) -> dict[str, Any]:
    """For `workers`, on these days. A day that lacks a column has nulls."""
    if (layout := record.layout()) is None:
        return {}
    deciders, by_year = society.groups.representative, record.planner_answers()
    kinds: dict[str, Kind] = {**layout.workers, **layout.planner, "consumption": "number"}
    kinds |= {name: "number" for name in ("reported_income", "bonus") if name in record.changed()}
    parts: dict[str, list[np.ndarray]] = {name: [] for name in kinds}
    for day, outcome in zip(days, outcomes, strict=True):
        columns = rows_of(record.columns_and_changes(day)[0], deciders)
        values = by_year[day // society.scenario.year_length] | {
            name: as_array(column) for name, column in columns.items()
        }
        values |= {"consumption": outcome.consumption, "reported_income": outcome.reported_income}
        values["bonus"] = outcome.changes.get("bonus", 0.0)
        for name, kind in kinds.items():
            value = np.asarray(values.get(name), dtype=object if kind == "text" else None)
            parts[name].append(np.broadcast_to(value, len(deciders)))
    return {
        name: _series(np.concatenate(parts[name]) if days else [], kind, layout)
        for name, kind in kinds.items()
    }


def measure_names(record: Record) -> list[str]:
    """The columns that they add to `days`."""
    if (layout := record.layout()) is None:
        return []
    names = [name for name, kind in (layout.workers | layout.planner).items() if kind != "text"]
    returned = [
        name for name in ("reported_income", "bonus", "spending") if name in record.changed()
    ]
    return [*names, "consumption", *returned]


def of_days(record: Record) -> dict[str, Any]:
    """For `days`: the weighted mean of each number and flag."""
    if not (names := measure_names(record)):
        return {}
    by_year, nothing = record.planner_answers(), {"bonus": 0.0, "spending": 0.0}
    stored = record.rows("SELECT year, coalesce(means, '{}') FROM days ORDER BY day")
    rows = [nothing | by_year[year] | json.loads(means) for year, means in stored]
    return {name: np.array([row.get(name) for row in rows], dtype=float) for name in names}


def of_years(record: Record, years: Sequence[int]) -> dict[str, Any]:
    """For `years`: the planner's answers."""
    layout, by_year = record.layout() or Layout(), record.planner_answers()
    return {
        name: _series([by_year[year].get(name) for year in years], kind, layout)
        for name, kind in layout.planner.items()
    }
