"""The filter of `planner.sees = "totals"`: year 0's table, and then noisy totals of income."""

import math
from dataclasses import asdict, replace
from typing import TypeVar

import numpy as np

from ...agents.llm.brackets import bracket_facts
from ...agents.observations import PlannerObservation
from ...prompts.variables import BracketFacts, TaxYear, Totals, YearTotals
from ...tools.arrays import Bools, Floats, Ints, seeded
from ..scenario import Scenario
from ..state import MAX_HISTORY, Census, StoredYear

T = TypeVar("T")


def _whole(amounts: Floats) -> list[float]:
    """Last digits would tell apart economies that look alike, so an exact half is no exception."""
    return amounts.round(3).round().tolist()


def _as_printed(facts: BracketFacts) -> BracketFacts:
    """An agent gets no more digits than the prompt shows."""
    income, taxed = _whole(np.array([facts.income, facts.taxed_income]))
    return replace(
        facts,
        income=income,
        taxed_income=taxed,
        weight_share=round(facts.weight_share, 1),
        payers_weight=float(f"{facts.payers_weight:.3g}"),
    )


def first_census(seen: PlannerObservation) -> Census:
    """From all that there is to see on the last day of year 0."""
    table = [_as_printed(bracket) for bracket in bracket_facts(seen)]
    first = YearTotals(0, list(seen.schedule.rates), [row.income for row in table])
    return Census(
        group=seen.schedule.bracket(seen.income),
        brackets=list(map(asdict, table)),
        years=[asdict(first)],
        leaders=[None],
    )


def errors(noise: float, seed: int, year: int, groups: int) -> Floats:
    """The factors by which a year's totals are misreported. `noise` is in percent."""
    return np.exp(seeded(seed, "totals", year).normal(0, noise / 100, groups))


def reported(income: Floats, group: Ints, factors: Floats) -> Floats:
    """Each group's total of the incomes along the last axis, with its error, in whole units."""
    group_count: int = factors.shape[-1]
    is_member: Bools = np.equal(group, np.arange(group_count)[:, None])
    return ((income[..., None, :] * is_member).sum(axis=-1) * factors).round()


def _extended(years: list[T], year: T) -> list[T]:
    """Year 0 stays, since all later totals are read against it."""
    return [years[0], *[*years[1:], year][-MAX_HISTORY:]]


def with_totals(census: Census, scenario: Scenario, year: StoredYear, income: Floats) -> Census:
    """The census with one more year. `income` is that of all whom each worker stands for."""
    settings, number, rates = scenario.planner, year["year"], year["rates"]
    seed = scenario.seed if settings.noise_seed is None else settings.noise_seed
    totals = reported(income, census["group"], errors(settings.noise, seed, number, len(rates)))
    later = census.copy()
    later["years"] = _extended(census["years"], vars(YearTotals(number, rates, totals.tolist())))
    later["leaders"] = _extended(census["leaders"], year["leader"])
    return later


def only_totals(seen: PlannerObservation, census: Census, scenario: Scenario) -> PlannerObservation:
    """The observation with the totals, and with nothing else that depends on the workers."""
    totals = Totals(
        [BracketFacts(**row) for row in census["brackets"]],
        [YearTotals(y["year"], list(y["rates"]), list(y["income"])) for y in census["years"]],
        scenario.planner.noise,
    )
    # The years that the full observation lists depend on their welfare, so these are the census's.
    years = [
        TaxYear(year.year, list(year.rates), math.nan, leader, *[math.nan] * 3)
        for year, leader in zip(totals.years, census["leaders"], strict=True)
    ]
    nobody = np.zeros(0)
    return replace(
        seen,
        rebate=math.nan,
        hours=nobody,
        income=nobody,
        utility=nobody,
        marginal_weights=nobody,
        headcount=nobody,
        usual_income=nobody,
        income_before_change=None,
        recent_swf=[],
        best=[],
        recent=years[-scenario.planner.history :],
        history=years,
        totals=totals,
    )
