"""The mechanisms' part in a day's books."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....agents.roles import WORKER
from ....mechanisms.columns import (
    as_column,
    kind_of,
)
from ....mechanisms.rulebook import RESULTS
from ....tools.outcome import Outcome
from ...state import State, Update, updated
from ..context import RunContext
from .answers import with_todays_answers
from .hooks import books_of, called, checking, day_for_hook, rng_for, values_from


def _changed(changes: Mapping[str, Any], name: str, given: Any, books: Outcome) -> Any:
    """The change under that name once a hook has returned this. Spending and bonuses add up."""
    values = as_column(given, "number", len(books.hours))
    if name == "reported_income":
        if values.min() < 0:
            raise ValueError(f"row {values.argmin()} is below 0")
        return values
    if name == "spending":
        return changes.get(name, 0.0) + (books.mean(values) if np.ndim(given) else float(given))
    return changes.get(name, 0.0) + (values if name == "bonus" else values - getattr(books, name))


async def _after(context: RunContext, state: State, place: int, hook: str) -> State:
    """The state once one mechanism has assessed or settled the day."""
    books, answers = books_of(context, state), context.rulebook.answers[WORKER.name]
    day, rng = day_for_hook(context, state, books), rng_for(context, place, hook, state["day"])
    columns, changes = dict(state.get("columns", {})), dict(state.get("changes", {}))
    for name, value in (await values_from(context, place, hook, day.day, day, rng)).items():
        with checking(context, place, hook, name):
            if name in RESULTS[hook]:
                changes[name] = _changed(changes, name, value, books)
            elif name in columns and name not in answers:
                columns[name] = as_column(value, kind_of(columns[name][0]), len(books.hours))
            else:
                raise ValueError(
                    f"it may return only {', '.join(RESULTS[hook])} and what `columns` declares"
                )
    return updated(state, {"columns": columns, "changes": changes})


async def settled(context: RunContext, state: State) -> Update:
    """The day's columns, changes and rebate. The state has today's hours and the latest rebate."""
    state = await with_todays_answers(context, updated(state, {"changes": {}}))
    for place in context.rulebook.with_hook("assess"):
        state = await _after(context, state, place, "assess")
    books = books_of(context, state)
    economy = context.society.on_day(state["day"]).economy
    rebate = float(economy.rebate(books.tax, books.changes.get("spending", 0.0)))
    state = updated(state, {"rebate": rebate})
    for place in context.rulebook.with_hook("settle"):
        state = await _after(context, state, place, "settle")
    return {key: state.get(key) for key in ("columns", "changes", "rebate")}


async def own_welfare(context: RunContext, state: State, books: Outcome) -> float | None:
    """The day's welfare, if a mechanism defines it."""
    for place in context.rulebook.with_hook("welfare"):
        value: Any = await called(
            context, place, "welfare", state["day"], day_for_hook(context, state, books)
        )
        if context.is_rehearsal and not value:
            return None
        with checking(context, place, "welfare", "welfare"):
            if np.ndim(value):
                raise ValueError(f"it has the shape {np.shape(value)}, and must be one number")
            return float(as_column(value, "number", 1)[0])
    return None
