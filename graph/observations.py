"""What each role may see of the state."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from ..agents.roles import PlannerObservation, Politician, TaxYear, WorkerObservation
from ..tools.arrays import Bools, Floats
from ..tools.economy import Economy
from ..tools.tax import Schedule
from ..tools.utility import bounded_utility
from .state import Contender, State, Year, history_of
from .world import World

_COLUMNS = ("hours", "satisfied", "recent", "best", "previous", "calm")


def narrowed(state: State, rows: slice) -> State:
    """The part of the state that some workers' observations need."""
    whole = cast("dict[str, Any]", state)
    shared = {key: whole[key] for key in ("day", "rates", "rebate", "enacted_on", "bids", "standing", "round")}
    return cast("State", shared | {key: np.ascontiguousarray(whole[key][..., rows]) for key in _COLUMNS})


def worth(economy: Economy, schedule: Schedule, rebate: float, days: Floats) -> Floats:
    """What past days would give at this rebate, so that a change in the rebate is not put down to hours."""
    hours, satisfied = days[:, 0], days[:, 1]
    income = economy.skill * hours
    return bounded_utility(economy.utility(income - schedule.tax(income) + rebate, hours), satisfied, economy.phi)


def today(state: State) -> Floats:
    return np.array([[state["hours"], state["satisfied"]]], dtype=float)


def workers_see(world: World, state: State, rows: slice, asked: Bools | None = None) -> WorkerObservation:
    """`state` holds the columns of these rows only."""
    economy = world.society.deciders.take(rows)
    schedule = world.schedule(state["rates"])
    recent = state["recent"]
    best = state["best"]
    hours = state["hours"].copy()
    utility = worth(economy, schedule, state["rebate"], np.concatenate([today(state), state["previous"], recent, best]))
    income = economy.skill * hours
    return WorkerObservation(
        day=state["day"],
        day_of_year=state["day"] % world.scenario.year_length,
        days_under_schedule=state["day"] - state["enacted_on"],
        schedule=schedule,
        rebate=state["rebate"],
        worker=world.groups.representative[rows].copy(),
        asked=np.ones(len(hours), dtype=bool) if asked is None else asked.copy(),
        persona=world.personas[rows],
        tolerated_rate=world.tolerated_rate[rows].copy(),
        hours=hours,
        income=income,
        tax=schedule.tax(income),
        satisfied=state["satisfied"].copy(),
        utility=utility[0],
        recent_hours=recent[:, 0].T.copy(),
        recent_utility=utility[2 : 2 + len(recent)].T,
        best_hours=best[:, 0].T.copy(),
        best_utility=utility[2 + len(recent) :].T,
        previous_hours=state["previous"][0, 0].copy(),
        utility_change=utility[0] - utility[1],
        wage=economy.skill.copy(),
    )


def best_years(years: list[Year], count: int) -> list[Year]:
    """A schedule that ran more than once is judged by its latest year."""
    latest = {tuple(each["rates"]): each for each in years}
    return sorted(latest.values(), key=lambda each: -each["swf"])[:count]


def planner_sees(world: World, state: State, person: Contender | None) -> PlannerObservation:
    scenario = world.scenario
    of = world.groups.of
    schedule = world.schedule(state["enacted"])
    outcome = world.economy.outcome(schedule, state["hours"][of], state["rebate"], state["satisfied"][of])
    politician = None
    if person:
        rows = slice(of[person["worker"]], of[person["worker"]] + 1)
        own = workers_see(world, narrowed(state, rows), rows) if person["stands"] else None
        incumbent = person == state["leader"]
        politician = Politician(
            person["id"], incumbent, own.persona[0] if own else person["outlook"], person["worker"], own
        )

    history, change = history_of(state), state.get("last_change")
    accounts = {each["year"]: (each["revenue"], each["rebate"]) for each in history}

    def listed(years: Sequence[Year]) -> list[TaxYear]:
        return [
            TaxYear(each["year"], list(each["rates"]), each["swf"], each["leader"], *accounts.get(each["year"], ()))
            for each in years
        ]

    return PlannerObservation(
        day=state["day"],
        year=state["day"] // scenario.year_length,
        schedule=schedule,
        limits=scenario.limits,
        rebate=state["rebate"],
        hours=outcome.hours,
        income=outcome.income,
        utility=outcome.utility,
        marginal_weights=world.economy.marginal_weights(outcome),
        recent_swf=list(state["recent_swf"]),
        recent=listed(state["years"][-scenario.planner.history :]),
        best=listed(best_years(state["years"], scenario.planner.history)),
        politician=politician,
        promise=state["promise"],
        messages=state["messages"],
        history=listed(history),
        changed_in=change["year"] if change else None,
        rates_before_change=list(change["rates_before"]) if change else None,
        income_before_change=world.economy.skill * change["hours_before"][of] if change else None,
    )
