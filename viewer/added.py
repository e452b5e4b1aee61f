"""What arms and mechanisms add to the page of a worker or of the planner."""

from typing import Any

import numpy as np

from ..analysis import formatting
from ..analysis.report.network import neighbours_of
from ..graph import Result
from ..graph.results import added, tables
from .visits import address


def _shown(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return formatting.number(value) if isinstance(value, float) else str(value)


def workers_row(result: Result, row: int, day: int) -> list[list[str]]:
    """A worker's row of the `workers` table, as far as arms and mechanisms add to it."""
    society = result.society
    with result.reading() as record:
        outcome, _ = next(tables.outcomes(record, society, [day], everyone=False))
        columns = added.of_workers(record, society, [day], [outcome])
    rows = [[name, _shown(column[row])] for name, column in columns.items() if column.notna()[row]]
    if "arm" in society.people:
        rows.insert(0, ["arm", society.people["arm"].iloc[society.groups.representative[row]]])
    return [["Column", "Value"], *rows] if rows else []


def planners_answers(result: Result, year: int) -> list[list[str]]:
    """A header and a row for each added answer of that year, if there are any."""
    with result.reading() as record:
        answers, layout = record.planner_answers().get(year, {}), record.layout()
    rows = [[name, _shown(answers[name])] for name in answers if layout and name in layout.planner]
    return [["Answer", "Value"], *rows] if rows else []


def neighbours(result: Result, path: str, worker: int, day: int) -> list[dict[str, Any]]:
    """A worker's neighbours, each with its hours and its texts of the day before this one."""
    if (table := neighbours_of(result)) is None:
        return []
    others: list[int] = [other for other in table[worker].tolist() if other >= 0]
    hours, columns = result.society.economy.baseline_hours, dict[str, Any]()
    if day:
        with result.reading() as record:
            hours = result.society.groups.everyones_hours(record.choices(day - 1)[0])
            columns = record.columns_and_changes(day - 1)[0]
    texts = {name: column for name, column in columns.items() if isinstance(column[0], str)}
    return [
        {
            "id": other,
            "link": address("worker", path=path, id=other, day=max(day - 1, 0)),
            "hours": f"{hours[other]:.4g}",
            "texts": {name: column[other] for name, column in texts.items() if column[other]},
        }
        for other in others
    ]
