"""What each role may see of the state."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...agents.observations import PlannerObservation, Politician, WorkerObservation
from ...tools.arrays import Bools, Floats
from ...tools.economy import Economy
from ...tools.tax import Schedule
from ..game.planner_view import planner_sees
from ..state import Candidate, CohortTask, Days, GameState, State
from .context import RunContext


def _of_rows(value: Any, rows: slice) -> Any:
    """A column, or a dict of them at any depth, for some workers only."""
    if hasattr(value, "items"):
        return {key: _of_rows(column, rows) for key, column in value.items()}
    return np.ascontiguousarray(value[..., rows])


def cohort_task(state: State, cohort: int, rows: slice) -> CohortTask:
    """The part of the state that concerns these workers."""
    election, suffix = state["election"], f"/{cohort}"
    return CohortTask(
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
        announcement=state.get("announcement", ""),
        memory={k: memory for k, memory in state["memory"].items() if k.endswith(suffix)},
        fallback_counts={k: n for k, n in state["fallback_counts"].items() if k.endswith(suffix)},
    )


def task_in(context: RunContext, given: State | CohortTask) -> CohortTask:
    """A cohort's task. A single cohort is sent none, which spares storing a copy of the state."""
    return given if "cohort" in given else cohort_task(given, 0, context.cohorts[0])


def latest_day(state: GameState | CohortTask) -> Days:
    """Each worker's latest hours and verdict, as one row."""
    return Days(hours=state["hours"][None], satisfied=state["satisfied"][None].astype(float))


def utility_of_days(economy: Economy, schedule: Schedule, rebate: float, days: Days) -> Floats:
    """What past days would give at this rebate, so that its changes are not put down to hours."""
    return economy.outcome(schedule, days["hours"], rebate, days["satisfied"]).utility


def workers_see(
    context: RunContext,
    task: CohortTask,
    asked: Bools | None = None,
    rows: slice | None = None,
    at_election: bool = False,
) -> WorkerObservation:
    """The observation of the task's cohort, unless the task is for other `rows`.

    By default all of them are asked. At an election, the new year has not yet opened.
    """
    rows = rows or context.cohorts[task["cohort"]]
    year = task["day"] // context.scenario.year_length - at_election
    economy, schedule = (
        context.society.in_year(year).deciders.take(rows),
        context.schedule(task["rates"]),
    )
    history, rebate = task["history"], task["rebate"]
    now = economy.outcome(schedule, task["hours"].copy(), rebate, task["satisfied"])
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
        worker=context.groups.representative[rows].copy(),
        asked=np.ones(len(economy), dtype=bool) if asked is None else asked.copy(),
        persona=context.personas[rows],
        tolerated_rate=context.tolerated_rate[rows].copy(),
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
        wage=economy.skill.copy(),
        announcement=task.get("announcement", ""),
        news=context.scenario.news_in(year),
    )


def _politician(context: RunContext, state: State, person: Candidate) -> Politician:
    row = context.groups.of[person["worker"]]
    rows = slice(row, row + 1)
    as_worker = (
        workers_see(context, cohort_task(state, 0, rows), rows=rows, at_election=True)
        if person["is_worker"]
        else None
    )
    outlook = as_worker.persona[0] if as_worker else person["outlook"]
    incumbent = person == state["election"]["leader"]
    return Politician(person["id"], incumbent, outlook, person["worker"], as_worker)


def politician_sees(
    context: RunContext, state: State, person: Candidate | None
) -> PlannerObservation:
    """The observation of a candidate, of the leader, or with no person of an appointed planner."""
    return replace(
        planner_sees(context.society, state),
        politician=_politician(context, state, person) if person else None,
        promise=state["election"]["promise"],
        messages=state["planner_messages"],
    )
