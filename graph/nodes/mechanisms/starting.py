"""The mechanisms' first columns."""

import numpy as np

from ....agents.roles import WORKER
from ....mechanisms.base import name_of
from ....mechanisms.columns import Columns, Kind, as_column, kind_of
from ...record import Layout
from ...state import State, updated
from ..context import RunContext
from .hooks import checking, rng_for, values_from


async def _started(context: RunContext, place: int, columns: Columns, arrays: Columns) -> None:
    """Add what one mechanism's `start` gives."""
    rulebook, size = context.rulebook, len(context.economy)
    people = context.society.population(context.record.personas() if context.record else {})
    given = await values_from(
        context, place, "start", 0, people, rng_for(context, place, "start", 0)
    )
    for name, value in given.items():
        with checking(context, place, "start", name):
            if name not in rulebook.columns:
                owner = name_of(rulebook.mechanisms[place])
                rulebook.require_free(name, owner, [*columns, *arrays])
            if (array := np.asarray(value)).ndim == 2:
                if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
                    raise ValueError("a 2-D array must hold finite numbers, and no NaN")
                arrays[name] = np.array(array, order="C")
                columns.pop(name, None)
                continue
            first = rulebook.columns.get(name, array.flat[0] if array.size else 0)
            columns[name] = as_column(value, kind_of(first), size)
            if array.dtype.kind in "iu" and type(first) not in (float, bool):
                columns[name] = columns[name].astype(np.int64)  # so that it can index the others


async def with_first_columns(context: RunContext, state: State) -> tuple[State, Columns]:
    """The state with every answer and column, and the 2-D arrays. A fork keeps what it has."""
    rulebook, size, arrays = context.rulebook, len(context.economy), Columns()
    firsts = rulebook.defaults(WORKER.name) | rulebook.columns
    columns = {name: as_column(first, kind_of(first), size) for name, first in firsts.items()}
    for place in rulebook.with_hook("start"):
        await _started(context, place, columns, arrays)
    for name, column in state.get("columns", {}).items() if state["day"] else ():
        if name in columns and kind_of(column[0]) == kind_of(columns[name][0]):
            columns[name] = column
    answers = rulebook.defaults("planner")
    answers |= {
        name: value for name, value in state.get("planner_answers", {}).items() if name in answers
    }
    return updated(state, {"columns": columns, "planner_answers": answers}), arrays


def layout_of(context: RunContext, state: State) -> Layout:
    """What the tables need to know of the state's columns."""
    kinds: dict[str, Kind] = {
        name: kind_of(column[0]) for name, column in state.get("columns", {}).items()
    }
    return Layout(workers=kinds, planner=context.rulebook.kinds("planner"))
