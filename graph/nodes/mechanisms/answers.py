"""The answers that mechanisms add: the workers' of a day, and the planner's of a year."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....agents.roles import WORKER
from ....mechanisms.columns import (
    as_answers,
    as_array,
    rows_of,
    with_rows,
)
from ....tools.errors import suggest
from ...state import State, updated
from ..context import RunContext
from .hooks import books_of, checking, day_for_hook, rng_for, values_from


def _with_answers(context: RunContext, state: State, given: Mapping[str, Any], rows: Any) -> State:
    """The state with these deciding workers' answers, which hold for their whole groups."""
    columns, groups = dict(state.get("columns", {})), context.groups
    for name, values in given.items():
        of_deciders = rows_of({name: columns[name]}, groups.representative)[name]
        columns |= rows_of({name: with_rows(of_deciders, rows, values)}, groups.of)
    return updated(state, {"columns": columns})


def _with_fixed_answers(context: RunContext, state: State) -> State:
    arms = zip(context.players[WORKER.name], context.society.deciders_by_arm, strict=True)
    for player, rows in arms:
        state = _with_answers(context, state, player.prompts.additions.fixed, rows)
    return state


async def with_todays_answers(context: RunContext, state: State) -> State:
    """The state with today's answers: the agents', those of `respond`, and the arms' fixed ones."""
    rulebook, by_rule = context.rulebook, np.zeros(len(state["hours"]), dtype=bool)
    for cohort, rows in enumerate(context.cohorts):
        by_rule[rows] = context.player(WORKER, cohort).follows_a_rule
    state = _with_answers(context, state, rulebook.defaults(WORKER.name), slice(None))
    parts = [
        (state["answers"][str(i)].get("added", {}), rows) for i, rows in enumerate(context.cohorts)
    ]
    for name in rulebook.answers[WORKER.name]:
        if given := [(as_array(added[name]), rows) for added, rows in parts if name in added]:
            values, rows = (np.concatenate(pieces) for pieces in zip(*given, strict=True))
            state = _with_answers(context, state, {name: values}, rows)
    state = _with_fixed_answers(context, state)
    for place in rulebook.with_hook("respond") if by_rule.any() else ():
        day = day_for_hook(context, state, books_of(context, state))
        rng, known = rng_for(context, place, "respond", day.day), rulebook.answers[WORKER.name]
        for name, value in (
            await values_from(context, place, "respond", day.day, day, rng)
        ).items():
            with checking(context, place, "respond", name):
                if name not in known:
                    raise ValueError(f"that is no answer of a worker. {suggest(str(name), known)}")
                everyones = as_array(as_answers(known[name], value, len(day.hours)))
            values = everyones[context.groups.representative[by_rule]]
            state = _with_answers(context, state, {name: values}, by_rule)
        state = _with_fixed_answers(context, state)
    return state


def planners_answers(context: RunContext, given: Mapping[str, Any]) -> dict[str, Any]:
    """Checked values for some of the planner's added answers. Raises `ValueError`."""
    known = context.rulebook.answers["planner"]
    if unknown := [name for name in given if name not in known]:
        raise ValueError(f"'{unknown[0]}' is no answer that a mechanism asks of the planner")
    return {name: known[name].checked(value) for name, value in given.items() if value is not None}


async def after_election(context: RunContext, day: int, platform: str) -> dict[str, Any]:
    """The planner's added answers for a year whose rates an election has set."""
    answers: dict[str, Any] = {}
    for place in context.rulebook.with_hook("after_election"):
        given = await values_from(context, place, "after_election", day, platform)
        with checking(context, place, "after_election", ", ".join(map(str, given))):
            answers |= planners_answers(context, given)
    return answers
