"""A day: workers choose hours, tax is paid, workers judge their taxes, and the day is recorded."""

import numpy as np

from ...agents.roles import JUDGE, WORKER, Role
from ...tools.arrays import Bools, Floats, seeded
from ...tools.errors import InputError
from ...tools.outcome import Outcome
from ...tools.preferences import MAX_HOURS
from ...tools.tax import Schedule
from ...tools.toolkit import TaxedByTool, welfare_by_tool
from ...tools.welfare import gini
from ..events import DayClosed
from ..game.planner_view import remembered
from ..record import DayRow, Flags, Record
from ..state import (
    Answers,
    CohortTask,
    RepeatCounts,
    State,
    Update,
    WorkerHistory,
    done_today,
    updated,
)
from .context import RunContext
from .observations import latest_day, task_in, utility_of_days, workers_see
from .turns import cohort_turn, gathered

# Under `until_settled`, a worker is left alone after `REPEATS` repeats of its answer. It is asked
# again when the rebate moves by the fraction `REBATE_MOVE`, or with the daily chance `CHECK`.
REPEATS, REBATE_MOVE, CHECK = 2, 0.02, 0.005


def require_rates_in_force(state: State) -> None:
    """A year has one schedule in the record, so other rates may not be given once it is open."""
    in_force = state["tax_law"]["rates"]
    if list(state["rates"]) != in_force:
        raise InputError(
            "`rates` cannot change in the middle of a tax year. Go on with those in force, "
            f"{{'rates': {in_force}}}. To set rates by hand, interrupt before `planner`."
        )


def _schedule_in_force(context: RunContext, state: State) -> Schedule:
    require_rates_in_force(state)
    return context.schedule(state["rates"])


def _to_ask(context: RunContext, task: CohortTask, role: Role) -> Bools | None:
    """Which of the cohort's workers to ask, or None for all."""
    if context.scenario.workers.ask == "always":
        return None
    asking = task["history"]["asking"][role.name]
    # Stored runs have this seed, in which the worker is 0 and the judge is 1.
    rng = seeded(context.scenario.seed, task["day"], "check", int(role is JUDGE), task["cohort"])
    rebate_moved = np.abs(task["rebate"] - asking["rebate"]) > REBATE_MOVE * asking["rebate"]
    asked = (asking["repeats"] < REPEATS) | rebate_moved | (rng.random(len(task["hours"])) < CHECK)
    hours_changed = task["hours"] != task["history"]["recent"]["hours"][-1]
    return asked | hours_changed if role is JUDGE else asked


async def workers(context: RunContext, state: State | CohortTask) -> Update:
    """A cohort chooses its hours."""
    task = task_in(context, state)
    seen = workers_see(context, task, _to_ask(context, task, WORKER))
    return await cohort_turn(context, task, WORKER, seen, 0, MAX_HOURS)


async def judge(context: RunContext, state: State | CohortTask) -> Update:
    """A cohort says whether it is satisfied with its taxes."""
    task = task_in(context, state)
    seen = workers_see(context, task, _to_ask(context, task, JUDGE))
    return await cohort_turn(context, task, JUDGE, seen, 0, 1)


def _take_answers(
    context: RunContext, state: State, role: Role, last: Floats
) -> tuple[Floats, Answers, Update]:
    """The new values, with the last ones where there is no answer; the answers; and an update."""
    answers, history = gathered(context, state), state["worker_history"]
    values, asked = answers["values"], answers["asked"]
    update: Update = {"answers": None}
    if context.scenario.workers.ask == "until_settled":
        before = history["asking"][role.name]
        repeats = np.where(values == last, before["repeats"] + 1, 0)
        now = RepeatCounts(
            repeats=np.where(asked, repeats, before["repeats"]),
            rebate=np.where(asked, state["rebate"], before["rebate"]),
        )
        update["worker_history"] = history | {"asking": history["asking"] | {role.name: now}}
    return np.where(asked & ~np.isnan(values), values, last), answers, update


def settle(context: RunContext, state: State) -> Update:
    """Work out tax, the rebate and welfare. Until `close_day`, welfare has yesterday's verdicts."""
    chosen, answers, update = _take_answers(context, state, WORKER, state["hours"])
    economy, groups = context.society.on_day(state["day"]).economy, context.groups
    schedule = TaxedByTool(_schedule_in_force(context, state), economy)
    satisfied = state["satisfied"][groups.of]
    outcome = economy.outcome(schedule, groups.everyones_hours(chosen), satisfied=satisfied)
    return update | {
        **done_today(state, "settle"),
        "hours": chosen,
        "hours_answers": answers,
        "rebate": outcome.rebate,
        "swf": welfare_by_tool(outcome),
    }


def _workers_remember(context: RunContext, state: State) -> WorkerHistory:
    """Add today to each worker's recent and best days."""
    history, today = state["worker_history"], latest_day(state)
    keep, schedule = context.scenario.workers.history, context.schedule(state["rates"])
    recent, best = history["recent"].copy(), history["best"].copy()
    before = history["before_last_change"].copy()
    unchanged = recent["hours"][-1] == state["hours"]
    superseded = best["hours"] == state["hours"]  # today replaces a best day with the same hours
    for key in ("hours", "satisfied"):
        before[key] = np.where(unchanged, before[key], recent[key][-1:])
        recent[key] = np.concatenate([recent[key], today[key]])[-keep:]
        best[key] = np.concatenate([today[key], np.where(superseded, np.nan, best[key])])
    deciders = context.society.on_day(state["day"]).deciders.for_comparing()
    utility = utility_of_days(deciders, schedule, state["rebate"], best)
    order = np.argsort(-utility, axis=0, kind="stable")[:keep]
    for key in ("hours", "satisfied"):
        best[key] = np.take_along_axis(best[key], order, axis=0)
    return WorkerHistory(
        recent=recent, best=best, before_last_change=before, asking=history["asking"]
    )


def _record_day(
    context: RunContext, record: Record, closed: State, outcome: Outcome, verdicts: Answers
) -> None:
    """`closed` is the state after the day, which at a year's end is also stored as a snapshot."""
    day, size, choices = closed["day"] - 1, context.groups.size, closed["hours_answers"]
    year = day // context.scenario.year_length
    if day < context.recorded_days and not np.allclose(record.choices(day)[0], closed["hours"]):
        context.notify(
            f"Days of year {year} came out differently when resumed, and replaced those recorded."
        )
    row = DayRow(
        day,
        year,
        closed["swf"],
        closed["rebate"],
        revenue=outcome.revenue,
        mean_hours=outcome.mean(outcome.hours),
        gini_pre_tax=gini(outcome.income, outcome.headcount),
        gini_post_tax=gini(outcome.post_tax_income, outcome.headcount),
        mean_utility=outcome.mean(outcome.utility),
        mean_isoelastic_utility=outcome.mean(outcome.isoelastic_utility),
        satisfied=float((size * closed["satisfied"]).sum() / size.sum()),
        asked=int(choices["asked"].sum() + verdicts["asked"].sum()),
    )
    fell_back = [answers["asked"] & np.isnan(answers["values"]) for answers in (choices, verdicts)]
    flags = Flags(closed["satisfied"], choices["asked"], np.logical_or(*fell_back))
    ends_year = closed["day"] % context.scenario.year_length == 0
    record.add_day(row, closed["hours"], flags, (year + 1, closed) if ends_year else None)


def close_day(context: RunContext, state: State) -> Update:
    """Take the day's verdicts, if there are judges. Then remember the day, and record it."""
    of, day, satisfied = context.groups.of, state["day"], state["satisfied"]
    verdicts = Answers(values=np.zeros(len(satisfied)), asked=np.zeros_like(satisfied))
    update: Update = {}
    if judged := JUDGE.name in context.agents:
        values, verdicts, update = _take_answers(context, state, JUDGE, satisfied.astype(float))
        update["satisfied"] = satisfied = values > 0.5
    schedule, economy = _schedule_in_force(context, state), context.society.on_day(day).economy
    hours = context.groups.everyones_hours(state["hours"])
    outcome = economy.outcome(schedule, hours, state["rebate"], satisfied[of])
    if judged:
        update["swf"] = welfare_by_tool(outcome)
    state, leader = updated(state, update), state["election"]["leader"]
    update |= {
        "worker_history": _workers_remember(context, state),
        "planner_history": remembered(
            context.society, state, outcome.revenue, leader["id"] if leader else None
        ),
        "day": day + 1,
    }
    if context.record:
        _record_day(context, context.record, updated(state, update), outcome, verdicts)
    year, calls = day // context.scenario.year_length, context.calls_so_far(state)
    context.emit(DayClosed(day, year, state["swf"], state["rebate"], calls))
    return update | {"calls": calls}
