"""A day: workers choose hours, tax and welfare are settled, workers judge their taxes, and the day is recorded."""

import numpy as np

from ...tools.arrays import Bools, Floats, seeded
from ...tools.economy import Outcome
from ...tools.toolkit import call, income_tax
from ...tools.utility import MAX_HOURS
from ...tools.welfare import gini
from ..events import DayClosed
from ..observations import best_years, today, workers_see, worth
from ..record.store import DayRow, Record
from ..state import State, Update, Year, YearAccounts, history_of, updated, with_year
from ..world import World
from .acting import cohort_of, cohort_turn, column, gathered

WORKER, JUDGE = 0, 1
REPEATS, REBATE_MOVE, CHECK = 2, 0.02, 0.005
"""Under `until_settled`: the repeats that settle an answer, and the rebate move and daily chance that reopen it."""


def _to_ask(world: World, state: State, role: int) -> Bools:
    size = len(state["hours"])
    if world.scenario.workers.ask == "always":
        return np.ones(size, dtype=bool)
    repeats, rebate = state["calm"][role]
    check = seeded(world.scenario.seed, state["day"], "check", role, cohort_of(state)).random(size) < CHECK
    asked = (repeats < REPEATS) | (np.abs(state["rebate"] - rebate) > REBATE_MOVE * rebate) | check
    return asked | (state["hours"] != state["recent"][-1, 0]) if role == JUDGE else asked


async def _decide(world: World, state: State, role: int, name: str, high: float) -> Update:
    cohort, asked = cohort_of(state), _to_ask(world, state, role)
    seen = workers_see(world, state, world.cohorts[cohort], asked)
    action, update = await cohort_turn(world, state, name, seen, len(asked))
    return update | {"answers": {str(cohort): np.array([column(action, name, len(asked), 0, high), asked])}}


async def workers(world: World, state: State) -> Update:
    return await _decide(world, state, WORKER, "worker", MAX_HOURS)


async def judge(world: World, state: State) -> Update:
    return await _decide(world, state, JUDGE, "judge", 1)


def _take_answers(world: World, state: State, role: int, last: Floats) -> tuple[Floats, Bools, Update]:
    """The new values, with the last ones where there is no answer; `asked` and `fallback`; and an update."""
    values, asked = gathered(world, state)
    asked, missing = asked > 0, np.isnan(values)
    update: Update = {"answers": None}
    if world.scenario.workers.ask == "until_settled":
        update["calm"] = calm = state["calm"].copy()
        calm[role, 0, asked] = np.where(values == last, calm[role, 0] + 1, 0)[asked]
        calm[role, 1, asked] = state["rebate"]
    return np.where(asked & ~missing, values, last), np.array([asked, asked & missing]), update


def _welfare(world: World, hours: Floats, post_tax_income: Floats, satisfied: Bools) -> float:
    satisfied = satisfied[world.groups.of]
    return call(world.social_welfare, hours=hours, post_tax_income=post_tax_income, satisfied=satisfied)["swf"]


def settle(world: World, state: State) -> Update:
    """Tax, rebate and welfare. Under bounded utility, this welfare has yesterday's verdicts until `close_day`."""
    chosen, flags, update = _take_answers(world, state, WORKER, state["hours"])
    hours, edges = chosen[world.groups.of], world.society.start.edges
    taxed = call(income_tax, income=world.economy.skill * hours, edges=edges, rates=state["rates"])
    swf = _welfare(world, hours, taxed["post_tax_income"], state["satisfied"])
    return update | {"hours": chosen, "flags": flags, "rebate": taxed["rebate"], "swf": swf}


def _remember(world: World, state: State) -> Update:
    """Add today to each worker's recent and best days."""
    now, keep = today(state), world.scenario.workers.history

    def at_todays_hours(days: Floats) -> Bools:
        return days[:, :1] == now[:, :1]

    # Today takes the place of a best day with the same hours.
    days = np.concatenate([now, np.where(at_todays_hours(state["best"]), np.nan, state["best"])])
    utility = worth(world.society.deciders, world.schedule(state["rates"]), state["rebate"], days)
    order = np.argsort(-utility, axis=0, kind="stable")[:keep, None]
    yesterday = state["recent"][-1:]
    return {
        "recent": np.concatenate([state["recent"], now])[-keep:],
        "best": np.take_along_axis(days, order, axis=0),
        "previous": np.where(at_todays_hours(yesterday), state["previous"], yesterday),
    }


def _count_welfare(world: World, state: State) -> Update:
    scenario, keep = world.scenario, world.scenario.planner.history
    year, day = divmod(state["day"], scenario.year_length)
    update: Update = {"recent_swf": [*state["recent_swf"], state["swf"]][-keep:]}
    if day >= scenario.year_length - scenario.settled_days:
        update["settled_swf"] = state["settled_swf"] + state["swf"] / scenario.settled_days
    if day == scenario.year_length - 1:
        leader = state["leader"]["id"] if state["leader"] else None
        years = [*state["years"], Year(year=year, rates=state["rates"], swf=update["settled_swf"], leader=leader)]
        kept = {each["year"] for each in best_years(years, keep) + years[-keep:]}
        update |= {"years": [each for each in years if each["year"] in kept], "settled_swf": 0.0}
        accounts = YearAccounts(**years[-1], revenue=state["rebate"] * len(world.economy), rebate=state["rebate"])
        update["history"] = with_year(history_of(state), accounts)
    return update


def _record(world: World, record: Record, day: int, closed: State, outcome: Outcome, judged: Bools) -> None:
    """`closed` is the state after that day, and `judged` the judges' `asked` and `fallback`."""
    year = day // world.scenario.year_length
    size = len(outcome.hours)
    asked, fallback = closed["flags"]
    if day < world.recorded_days and not np.allclose(record.choices(day)[0], closed["hours"]):
        world.notify(f"Days of year {year} came out differently when resumed, and replaced those recorded.")
    row = DayRow(
        day,
        year,
        closed["swf"],
        closed["rebate"],
        revenue=float(outcome.tax.sum()),
        mean_hours=float(outcome.hours.sum()) / size,
        gini_pre_tax=gini(outcome.income),
        gini_post_tax=gini(outcome.post_tax_income),
        mean_utility=float(outcome.utility.sum()) / size,
        mean_isoelastic_utility=float(outcome.isoelastic_utility.sum()) / size,
        satisfied=int(world.groups.size @ closed["satisfied"]) / size,
        asked=int(asked.sum() + judged[0].sum()),
    )
    ends_year = (day + 1) % world.scenario.year_length == 0
    snapshot = (year + 1, closed) if ends_year else None
    record.add_day(row, closed["hours"], np.array([closed["satisfied"], asked, fallback | judged[1]]), snapshot)


def close_day(world: World, state: State) -> Update:
    """Take the day's verdicts, if there are judges; then remember the day and record it."""
    of, day = world.groups.of, state["day"]
    update: Update = {}
    judged = np.zeros_like(state["flags"])
    if "judge" in world.agents:
        verdicts, judged, update = _take_answers(world, state, JUDGE, state["satisfied"].astype(float))
        update["satisfied"] = verdicts > 0.5
    satisfied: Bools = update.get("satisfied", state["satisfied"])
    outcome = world.economy.outcome(world.schedule(state["rates"]), state["hours"][of], state["rebate"], satisfied[of])
    if "judge" in world.agents:
        update["swf"] = _welfare(world, outcome.hours, outcome.post_tax_income, satisfied)
    state = updated(state, update)
    update |= _remember(world, state) | _count_welfare(world, state) | {"day": day + 1}
    if world.record:
        _record(world, world.record, day, updated(state, update), outcome, judged)
    year = day // world.scenario.year_length
    world.emit(DayClosed(day, year, state["swf"], state["rebate"], world.desk.purses[0].calls))
    return update
