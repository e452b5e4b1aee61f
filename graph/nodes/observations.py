"""What each role may see of the state."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...agents.observations import PlannerObservation, Politician, WorkerObservation
from ...agents.roles import Role
from ...mechanisms.columns import as_array, kind_of, means_of, rows_of
from ...tools.arrays import Bools, Floats, Ints
from ...tools.economy import Economy
from ...tools.outcome import changes_of
from ...tools.tax import Schedule
from ..game.planner_view import planner_sees
from ..state import Candidate, CohortTask, Days, GameState, State
from .context import RunContext
from .mechanisms.hooks import books_of
from .mechanisms.showing import shown_to


def _of_rows(value: Any, rows: Ints) -> Any:
    """A column, or a dict of them at any depth, for some workers only."""
    if hasattr(value, "items"):
        return {key: _of_rows(column, rows) for key, column in value.items()}
    return value.take(rows, axis=-1) if value.size else value


def cohort_task(
    context: RunContext, state: State, cohort: int, rows: Ints, shown: Sequence[Any] = ()
) -> CohortTask:
    """The part of the state that concerns these workers."""
    election, suffix = state["election"], f"/{cohort}"
    task = CohortTask(
        cohort=cohort,
        day=state["day"],
        rates=state["rates"],
        rates_since_day=state["tax_law"]["since_day"],
        rebate=state["rebate"],
        hours=state["hours"][rows],
        satisfied=state["satisfied"][rows],
        history=_of_rows(state["worker_history"], rows),
        ballot=[election["platforms"][i] for i in election["standing"]],
        round=election["round"],
        memory={k: memory for k, memory in state["memory"].items() if k.endswith(suffix)},
        fallback_counts={k: n for k, n in state["fallback_counts"].items() if k.endswith(suffix)},
    )
    if "planner_answers" in state:
        people = context.groups.representative[rows]
        task["planner_answers"] = state["planner_answers"]
        task["columns"] = rows_of(state.get("columns", {}), people)
        task["changes"] = changes_of(state.get("changes", {}), people)
        task["shown"] = [rows_of(variables, rows) for variables in shown]
    return task


async def task_in(context: RunContext, given: State | CohortTask, role: Role) -> CohortTask:
    """A cohort's task. A single cohort is sent none, which spares storing a copy of the state."""
    if "cohort" in given:
        return given
    return cohort_task(context, given, 0, context.cohorts[0], await shown_to(context, given, role))


def latest_day(context: RunContext, state: GameState) -> Days:
    """Each deciding worker's latest hours and verdict, and what mechanisms changed, as one row."""
    changes = changes_of(state.get("changes", {}), context.groups.representative)
    day = {name: changes[name][None] for name in ("tax", "consumption", "bonus") if name in changes}
    return Days(hours=state["hours"][None], satisfied=state["satisfied"][None].astype(float), **day)


def utility_of_days(economy: Economy, schedule: Schedule, rebate: float, days: Days) -> Floats:
    """What past days would give at this rebate, so that its changes are not put down to hours."""
    return economy.outcome(schedule, days["hours"], rebate, days["satisfied"], days).utility


def workers_see(
    context: RunContext,
    task: CohortTask,
    asked: Bools | None = None,
    rows: Ints | None = None,
    at_election: bool = False,
) -> WorkerObservation:
    """The observation of the task's cohort, unless the task is for other `rows`.

    By default all of them are asked. At an election, the new year has not yet opened.
    """
    rows = context.cohorts[task["cohort"]] if rows is None else rows
    year = task["day"] // context.scenario.year_length - at_election
    economy, schedule = (
        context.society.in_year(year).deciders.take(rows),
        context.schedule(task["rates"]),
    )
    history, rebate = task["history"], task["rebate"]
    now = economy.outcome(
        schedule, task["hours"].copy(), rebate, task["satisfied"], task.get("changes")
    )
    planners: dict[str, Any] = task.get("planner_answers", {})
    columns: dict[str, Any] = {
        name: as_array(column) for name, column in task.get("columns", {}).items()
    }
    recent, best, before = (
        utility_of_days(economy, schedule, rebate, days)
        for days in (history["recent"], history["best"], history["before_last_change"])
    )
    return WorkerObservation(
        day=task["day"],
        day_of_year=task["day"] % context.scenario.year_length,
        days_under_schedule=task["day"] - task["rates_since_day"],
        schedule=schedule,
        rebate=rebate,
        worker=context.groups.representative[rows],
        asked=np.ones(len(economy), dtype=bool) if asked is None else asked.copy(),
        persona=[context.personas[row] for row in map(int, rows)],
        tolerated_rate=context.tolerated_rate[rows],
        hours=now.hours,
        income=now.income,
        tax=now.tax,
        satisfied=task["satisfied"].copy(),
        utility=now.utility,
        recent_hours=history["recent"]["hours"].T.copy(),
        recent_utility=recent.T,
        best_hours=history["best"]["hours"].T.copy(),
        best_utility=best.T,
        previous_hours=history["before_last_change"]["hours"][0].copy(),
        utility_change=now.utility - before[0],
        wage=economy.skill,
        announcement=context.rulebook.announcement(planners),
        news=context.scenario.news_in(year),
        columns=planners | columns | {"consumption": now.consumption} if "columns" in task else {},
        shown=task.get("shown", ()),
    )


def _politician(context: RunContext, state: State, person: Candidate) -> Politician:
    row = context.groups.of[person["worker"]]
    rows = np.array([row])
    as_worker = (
        workers_see(context, cohort_task(context, state, 0, rows), rows=rows, at_election=True)
        if person["is_worker"]
        else None
    )
    outlook = as_worker.persona[0] if as_worker else person["outlook"]
    incumbent = person == state["election"]["leader"]
    return Politician(person["id"], incumbent, outlook, person["worker"], as_worker)


def _columns_for_planner(context: RunContext, state: State) -> dict[str, Any]:
    if "planner_answers" not in state:
        return {}
    books, private = books_of(context, state, state["day"] - 1), context.rulebook.private
    columns = state.get("columns", {}) | {"consumption": books.consumption}
    texts = {
        name: set[str](column) for name, column in columns.items() if kind_of(column[0]) == "text"
    }
    seen = {name: text.pop() if len(text) == 1 else "" for name, text in texts.items()}
    seen |= means_of(columns, books.headcount) | state["planner_answers"]
    return {name: value for name, value in seen.items() if name not in private}


def politician_sees(
    context: RunContext, state: State, person: Candidate | None, shown: Sequence[Any] = ()
) -> PlannerObservation:
    """The observation of a candidate, of the leader, or with no person of an appointed planner."""
    return replace(
        planner_sees(context.society, state),
        politician=_politician(context, state, person) if person else None,
        promise=state["election"]["promise"],
        messages=state["planner_messages"],
        columns=_columns_for_planner(context, state),
        shown=shown,
    )
