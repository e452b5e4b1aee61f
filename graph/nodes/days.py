"""A day: workers choose hours, tax is paid, workers judge their taxes, and the day is recorded."""

from typing import Any, cast

import numpy as np

from ...agents.roles import JUDGE, WORKER, Role
from ...mechanisms.columns import means_of
from ...tools.arrays import Floats
from ...tools.errors import InputError
from ...tools.outcome import Outcome
from ...tools.preferences import MAX_HOURS
from ...tools.tax import Schedule
from ...tools.toolkit import TaxedByTool, welfare_by_tool
from ...tools.welfare import gini
from ..events import DayClosed
from ..game.planner_view import remembered
from ..record import DayRow, Flags, MechanismsDay, Record
from ..state import (
    Answers,
    CohortTask,
    Days,
    RepeatCounts,
    State,
    Update,
    WorkerHistory,
    done_today,
    updated,
)
from .asking import to_ask
from .context import RunContext
from .mechanisms.books import own_welfare, settled
from .mechanisms.hooks import books_of
from .observations import latest_day, task_in, utility_of_days, workers_see
from .turns import cohort_turn, gathered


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


async def _ask(context: RunContext, state: State | CohortTask, role: Role, high: float) -> Update:
    task = await task_in(context, state, role)
    asked, memory = to_ask(context, task, role)
    update = await cohort_turn(context, task, role, workers_see(context, task, asked), 0, high)
    return update | {"memory": update["memory"] | memory}


async def workers(context: RunContext, state: State | CohortTask) -> Update:
    """A cohort chooses its hours."""
    return await _ask(context, state, WORKER, MAX_HOURS)


async def judge(context: RunContext, state: State | CohortTask) -> Update:
    """A cohort says whether it is satisfied with its taxes."""
    return await _ask(context, state, JUDGE, 1)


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


def _welfare(context: RunContext, state: State, outcome: Outcome) -> float:
    has_own = context.rulebook.with_hook("welfare")
    own = context.wait_for_hooks(own_welfare(context, state, outcome)) if has_own else None
    return welfare_by_tool(outcome) if own is None else own


def settle(context: RunContext, state: State) -> Update:
    """Work out tax, the rebate and welfare. Until `close_day`, welfare has yesterday's verdicts."""
    chosen, answers, update = _take_answers(context, state, WORKER, state["hours"])
    economy, groups = context.society.on_day(state["day"]).economy, context.groups
    schedule = TaxedByTool(_schedule_in_force(context, state), economy)
    satisfied = state["satisfied"][groups.of]
    outcome = economy.outcome(schedule, groups.everyones_hours(chosen), satisfied=satisfied)
    update |= {"hours": chosen, "hours_answers": answers, "rebate": outcome.rebate}
    if context.rulebook.has_tables:
        update |= context.wait_for_hooks(settled(context, updated(state, {"hours": chosen})))
        outcome = books_of(context, updated(state, update))
    swf = _welfare(context, updated(state, update), outcome)
    return update | {"swf": swf} | done_today(state, "settle")


def _with_keys_of(days: Days, other: Days, is_untried: bool = False) -> dict[str, Any]:
    """The days with all of the other's keys, where a mechanism changed only some days.

    A day that was never lived under the mechanisms takes the other's changes, and any other none.
    """
    lacking = {
        key: np.zeros_like(days["hours"]) + is_untried * value
        for key, value in cast("dict[str, Floats]", other).items()
        if key not in days
    }
    return {**days, **lacking}


def _workers_remember(context: RunContext, state: State) -> WorkerHistory:
    """Add today to each worker's recent and best days."""
    history, latest = state["worker_history"], latest_day(context, state)
    keep, schedule = context.scenario.workers.history, context.schedule(state["rates"])
    is_first = state["day"] == state["tax_law"]["since_day"]
    past = history["recent"], history["best"], history["before_last_change"]
    recent, best, before = (_with_keys_of(days, latest, is_first) for days in past)
    today: dict[str, Any] = {key: np.zeros_like(latest["hours"]) for key in recent} | {**latest}
    unchanged = recent["hours"][-1] == state["hours"]
    superseded = best["hours"] == state["hours"]  # today replaces a best day with the same hours
    for key in recent:
        before[key] = np.where(unchanged, before[key], recent[key][-1:])
        recent[key] = np.concatenate([recent[key], today[key]])[-keep:]
        best[key] = np.concatenate([today[key], np.where(superseded, np.nan, best[key])])
    deciders = context.society.on_day(state["day"]).deciders.for_comparing()
    utility = utility_of_days(deciders, schedule, state["rebate"], Days(**best))
    order = np.argsort(-utility, axis=0, kind="stable")[:keep]
    best = {key: np.take_along_axis(values, order, axis=0) for key, values in best.items()}
    return WorkerHistory(
        recent=Days(**recent),
        best=Days(**best),
        before_last_change=Days(**before),
        asking=history["asking"],
    )


def _mechanisms_day(context: RunContext, closed: State, outcome: Outcome) -> MechanismsDay | None:
    if not context.rulebook.has_tables:
        return None
    columns, changes = closed.get("columns", {}), closed.get("changes", {})
    shown = {name: changes[name] for name in ("reported_income", "bonus") if name in changes}
    means = means_of(columns | {"consumption": outcome.consumption} | shown, outcome.headcount)
    means |= {"spending": changes["spending"]} if "spending" in changes else {}
    changed = [*changes, *(["welfare"] if context.rulebook.with_hook("welfare") else [])]
    return MechanismsDay(columns, changes, means, sorted(changed))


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
    snapshot = (year + 1, closed) if ends_year else None
    record.add_day(row, closed["hours"], flags, _mechanisms_day(context, closed, outcome), snapshot)


def close_day(context: RunContext, state: State) -> Update:
    """Take the day's verdicts, if there are judges. Then remember the day, and record it."""
    day, satisfied = state["day"], state["satisfied"]
    verdicts = Answers(values=np.zeros(len(satisfied)), asked=np.zeros_like(satisfied))
    update: Update = {}
    if judged := JUDGE.name in context.roles:
        values, verdicts, update = _take_answers(context, state, JUDGE, satisfied.astype(float))
        update["satisfied"] = values > 0.5
    require_rates_in_force(state)
    outcome = books_of(context, updated(state, update))
    if judged:
        update["swf"] = _welfare(context, updated(state, update), outcome)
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
