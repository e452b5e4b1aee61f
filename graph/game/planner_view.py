"""What a planner knows: how its past is kept from day to day, and its observation."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...agents.observations import PlannerObservation
from ...agents.settings import has_participation
from ...prompts.variables import TaxYear
from ..setup import Society
from ..state import (
    Census,
    GameState,
    PlannerHistory,
    RateChange,
    StoredYear,
    TaxLaw,
    history_with,
    stored_year,
)
from .totals import first_census, only_totals, with_totals


def first_state(society: Society) -> GameState:
    """Everyone is satisfied, and has the hours and the rebate of current law."""
    economy, hours = society.economy, society.deciders.baseline_hours
    return GameState(
        day=0,
        rates=list(society.start.rates),
        hours=hours,
        satisfied=np.ones(len(hours), dtype=bool),
        rebate=float(economy.rebate(society.baseline.schedule.tax(economy.baseline_income))),
        swf=0.0,
        planner_history=PlannerHistory(recent_swf=[], scored_swf=0.0, notable_years=[], years=[]),
        tax_law=TaxLaw(rates=[], since_day=0, last_change=None, decreed=False),
    )


def enacted(society: Society, state: GameState, rates: list[float]) -> TaxLaw:
    """The law once a year has opened with these rates."""
    law, year = state["tax_law"].copy(), state["day"] // society.scenario.year_length
    if society.in_year(year) is not society.in_year(year - 1):
        law["since_day"] = state["day"]
    if rates != law["rates"]:
        if law["rates"]:
            change = RateChange(year=year, rates_before=law["rates"], hours_before=state["hours"])
            if "reported_income" in (changes := state.get("changes", {})):
                change["reported_before"] = changes["reported_income"]
            law["last_change"] = change
        law["rates"], law["since_day"] = rates, state["day"]
    law["decreed"] = False
    return law


def _deficit(society: Society, year: StoredYear) -> float:
    return society.in_year(year["year"]).economy.deficit(
        year["revenue"] or 0.0, year.get("spending", 0.0)
    )


def _best_years(society: Society, years: list[StoredYear]) -> list[StoredYear]:
    """The best years, best first, and those with a deficit last.

    A schedule that ran more than once is judged by its latest year.
    """
    latest = {tuple(year["rates"]): year for year in years}
    ranked = sorted(latest.values(), key=lambda year: (_deficit(society, year), -year["swf"]))
    return ranked[: society.scenario.planner.history]


def remembered(
    society: Society, state: GameState, revenue: float, leader: int | None = None
) -> PlannerHistory:
    """The planner's past with today's welfare added, and on a year's last day the year."""
    scenario, past = society.scenario, state["planner_history"].copy()
    keep, (number, day) = scenario.planner.history, divmod(state["day"], scenario.year_length)
    past["recent_swf"] = [*past["recent_swf"], state["swf"]][-keep:]
    if day >= scenario.year_length - scenario.scored_days:
        past["scored_swf"] += state["swf"] / scenario.scored_days
    if day == scenario.year_length - 1:
        rates, swf, rebate = state["rates"], past["scored_swf"], state["rebate"]
        spending = state.get("changes", {}).get("spending", 0.0)
        year = stored_year(TaxYear(number, rates, swf, leader, revenue, rebate, spending=spending))
        years = [*past["notable_years"], year]
        notable = _best_years(society, years) + years[-keep:]
        past["notable_years"] = [year for year in years if year in notable]
        past["years"], past["scored_swf"] = history_with(past["years"], year), 0.0
        if scenario.planner.sees == "totals":
            past["census"] = _census(society, state, year)
    return past


def _census(society: Society, state: GameState, year: StoredYear) -> Census:
    """The census, once this year's last day has been added to it."""
    if (census := state["planner_history"].get("census")) is None:
        return first_census(_all_there_is(society, state, year["year"] + 1))
    economy = society.in_year(year["year"]).economy
    income = economy.headcount * economy.skill * society.groups.everyones_hours(state["hours"])
    if "reported_income" in (changes := state.get("changes", {})):
        income = economy.headcount * changes["reported_income"]
    return with_totals(census, society.scenario, year, income)


def _listed(society: Society, years: list[StoredYear]) -> list[TaxYear]:
    copies: list[Any] = [year | {"rates": list(year["rates"])} for year in years]
    return [TaxYear(**year, deficit=_deficit(society, year)) for year in copies]


def _as_changes(society: Society, state: GameState, seen: PlannerObservation) -> PlannerObservation:
    """Welfare and utility less what they were under current law, which hides preferences.

    Figures are rounded, or their last digits would still differ between economies that look alike.
    """
    first, economy = society.economy, society.in_year(seen.year - 1).economy
    law = first.outcome(society.baseline.schedule, first.baseline_hours)
    hours, rebate = seen.hours.round(9), round(seen.rebate, 4)
    now = economy.outcome(seen.schedule, hours, rebate, changes=state.get("changes"))
    noise = 1e-11 * np.abs(first.preferences.scale(law.post_tax_income, law.hours))
    gain = seen.utility - law.utility
    at_first, least_change = law.swf, (economy.headcount * law.weights) @ noise

    def change(swf: float) -> float:
        return 0.0 if abs(swf - at_first) <= least_change else swf - at_first

    def shown(year: TaxYear) -> TaxYear:
        revenue, paid = (amount and round(amount, 4) for amount in (year.revenue, year.rebate))
        return replace(year, swf=change(year.swf), revenue=revenue, rebate=paid)

    listed = {year.year: year for year in (*seen.recent, *seen.best, *seen.history)}
    by_number = {number: shown(year) for number, year in listed.items()}
    return replace(
        seen,
        rebate=rebate,
        hours=hours,
        income=now.reported_income,
        utility=np.where(np.abs(gain) <= noise, 0.0, gain),
        marginal_weights=economy.marginal_weights(now),
        recent_swf=list(map(change, seen.recent_swf)),
        recent=[by_number[year.year] for year in seen.recent],
        best=[by_number[year.year] for year in seen.best],
        history=[by_number[year.year] for year in seen.history],
    )


def _all_there_is(society: Society, state: GameState, year: int) -> PlannerObservation:
    """What could be seen before this year, if nothing were hidden."""
    scenario, groups = society.scenario, society.groups
    economy = society.in_year(year - 1).economy
    past, change = state["planner_history"], state["tax_law"]["last_change"]
    schedule = society.start.with_rates(state["tax_law"]["rates"])
    hours, satisfied = groups.everyones_hours(state["hours"]), state["satisfied"][groups.of]
    outcome = economy.outcome(schedule, hours, state["rebate"], satisfied, state.get("changes"))
    before = None
    if change:
        wages = society.in_year(change["year"] - 1).economy.skill
        before = np.array(
            change.get("reported_before", wages * groups.everyones_hours(change["hours_before"]))
        )
    return PlannerObservation(
        day=state["day"],
        year=year,
        schedule=schedule,
        limits=scenario.limits,
        rebate=state["rebate"],
        hours=outcome.hours,
        income=outcome.reported_income.copy(),
        utility=outcome.utility,
        marginal_weights=economy.marginal_weights(outcome),
        recent_swf=list(past["recent_swf"]),
        recent=_listed(society, past["notable_years"][-scenario.planner.history :]),
        best=_listed(society, _best_years(society, past["notable_years"])),
        history=_listed(society, past["years"]),
        changed_in=change["year"] if change else None,
        rates_before_change=list(change["rates_before"]) if change else None,
        income_before_change=before,
        headcount=economy.headcount.copy(),
        spending=outcome.spending,
        announces=scenario.planner.writes_message,
        news=scenario.news_in(year - 1),
        briefing=scenario.planner.briefing,
        workers_foresee=scenario.workers.all_rational and scenario.workers.foresight,
        usual_income=society.usual_income.copy() if has_participation(scenario) else np.zeros(0),
    )


def planner_sees(society: Society, state: GameState) -> PlannerObservation:
    """The observation of a planner who was not elected, and has called no tool."""
    scenario = society.scenario
    seen = _all_there_is(society, state, state["day"] // scenario.year_length)
    if census := state["planner_history"].get("census"):
        return only_totals(seen, census, scenario)
    return _as_changes(society, state, seen) if scenario.planner.welfare == "change" else seen
