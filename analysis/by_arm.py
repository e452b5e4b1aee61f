"""A day's figures for the people of each arm."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..graph import Result
from ..graph.results import tables
from ..mechanisms.columns import means_of, rows_of
from ..tools.welfare import gini

IN_AN_ARM = (
    *("mean_hours", "employment", "satisfied", "revenue", "swf", "worker_regret"),
    *("gini_pre_tax", "gini_post_tax"),
)
"""The measures that an arm has, beside the mechanisms' columns."""


def means_by_arm(result: Result, days: Iterable[int]) -> dict[str, pd.DataFrame]:
    """For each arm, a row for each of these days. `revenue` and `swf` are its people's sums."""
    society, days = result.society, list(days)
    names = society.people["arm"].to_numpy()
    members = {
        arm.name: np.flatnonzero(names == arm.name) for arm in society.scenario.workers.all_arms
    }
    rows: dict[str, list[dict[str, float]]] = {name: [] for name in members}
    with result.reading() as record:
        rates, changed = record.years(), record.changed()
        for day, (books, _) in zip(
            days, tables.outcomes(record, society, days, everyone=True), strict=True
        ):
            means: dict[str, Any] = record.columns_and_changes(day)[0] | {
                "mean_hours": books.hours,
                "employment": books.hours > 0,
                "satisfied": books.satisfied,
                "consumption": books.consumption,
                "reported_income": books.reported_income,
                "bonus": books.changes.get("bonus", 0.0) + np.zeros(len(names)),
            }
            if result.has_optimum:
                schedule = society.start.with_rates(rates[day // society.scenario.year_length])
                economy = society.on_day(day).economy
                means["worker_regret"] = economy.regret(schedule, books.hours, books.rebate)
            for arm, people in members.items():
                weight, welfare = books.headcount[people], (books.weights * books.utility)[people]
                sums = {
                    "revenue": float(weight @ books.tax[people]),
                    "swf": np.nan
                    if "welfare" in changed or books.deficit
                    else float(weight @ welfare),
                    "gini_pre_tax": gini(books.income[people], weight),
                    "gini_post_tax": gini(books.post_tax_income[people], weight),
                }
                rows[arm].append(means_of(rows_of(means, people), weight) | sums)
    return {arm: pd.DataFrame(of_arm) for arm, of_arm in rows.items()}
