"""The measures that are worked out only for a study that names them."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ...graph import Result
from ...graph.results import scored_days, tables, yardsticks
from ...tools.arrays import Floats
from ..measures import MEASURES, measures, scored_or_latest_days, share_satisfied, verdicts


def _first_and_last(result: Result, name: str) -> tuple[Floats, Floats]:
    """Everyone's mean of one of its accounts, on the scored days of year 0 and of the last year."""
    scenario = result.scenario
    first = scored_days(scenario, min(scenario.year_length, result.summary.days_done))
    last = scored_or_latest_days(result)

    def mean(days: range) -> Floats:
        with result.reading() as record:
            outcomes = tables.outcomes(record, result.society, days, everyone=True)
            return np.mean([getattr(outcome, name) for outcome, _ in outcomes], axis=0)

    return mean(first or last), mean(last)


def _moved_down(name: str, result: Result) -> float:
    """The share of people who are in a lower bracket than in year 0, less those in a higher."""
    before, after = map(result.society.start.bracket, _first_and_last(result, name))
    return float(np.average(np.sign(before - after), weights=result.society.economy.headcount))


def _penalty_recovered(result: Result) -> float | None:
    """The share of year 0's penalty for dissatisfaction that those who bore it are rid of."""
    before, after = result.society.economy.headcount * np.array(_first_and_last(result, "penalty"))
    return 1 - np.minimum(before, after).sum() / before.sum() if before.sum() > 0 else None


def _share_of_bounded_gain(result: Result) -> float | None:
    """Another name for `share_of_gain`. In an older release's run, it is worked out afresh."""
    society, rates = result.scored_society, result.summary.scored_rates
    if (
        not (rates and result.has_optimum)
        or (counting := yardsticks.counting_dissatisfaction(society)) is society
    ):
        return result.summary.share_of_gain
    economy, solution = yardsticks.scored_economy(counting), yardsticks.solution_of(counting)
    return yardsticks.share_of_gain(economy, solution, society.start.with_rates(rates))


def _persona_gap(result: Result) -> float | None:
    """How much more often the most satisfied persona is satisfied than the least.

    The two are chosen on every other day and compared on the rest, so chance alone gives 0.
    """
    rows = verdicts(result)
    is_odd = rows["day"].rank(method="dense") % 2 == 1
    if is_odd.all():
        return None
    chosen, compared = (share_satisfied(rows[half], ["persona_kind"]) for half in (is_odd, ~is_odd))
    return float(compared[chosen == chosen.max()].mean() - compared[chosen == chosen.min()].mean())


def _times_outvoted(result: Result) -> "pd.Series[float]":
    """For each voter, the share of elections in whose last round it did not back the winner."""
    ballots = result.ballots.merge(result.elections[["year", "winner", "rounds"]], on="year")
    last = ballots.query("round == rounds - 1")
    is_outvoted = last["candidate"].fillna(-1).ne(last["winner"]).astype(float)
    return is_outvoted.groupby(last["voter"]).mean()


def _outsider_gain(result: Result) -> float | None:
    """The change in utility since year 0 of whoever was most often outvoted, less the others'.

    Each change is a share of that worker's utility in year 0, and is averaged over the later years.
    """
    if (outvoted := _times_outvoted(result)).empty:
        return None
    if (is_outsider := (outvoted == outvoted.max()).to_numpy()).all():
        return 0.0
    with result.reading() as record:
        first, *later = (
            tables.scored_utility(record, result.society, year)
            for year in (0, *result.elections["year"])
        )
    change = (np.nanmean(later, axis=0) - first) / np.abs(first)
    return float(change[is_outsider].mean() - change[~is_outsider].mean())


def _rate(bracket: str, result: Result) -> float | None:
    rates = result.summary.scored_rates or []
    return rates[int(bracket) - 1] if int(bracket) <= len(rates) else None


def _satisfied(persona: str, result: Result) -> float | None:
    return share_satisfied(verdicts(result), ["persona_kind"]).get(persona)


Measure = Callable[[Result], float | None]
ON_REQUEST: dict[str, Measure] = {
    "share_of_bounded_gain": _share_of_bounded_gain,
    "penalty_recovered": _penalty_recovered,
    "persona_gap": _persona_gap,
    "moved_down_pre_tax": partial(_moved_down, "income"),
    "moved_down_post_tax": partial(_moved_down, "post_tax_income"),
    "exclusion": lambda result: _times_outvoted(result).max(),
    "outsider_gain": _outsider_gain,
}
_WITH_ARGUMENT = {r"rate: ([1-9][0-9]{0,3})": _rate, r"satisfied: (.+)": _satisfied}


BUILT_IN = (*MEASURES, *ON_REQUEST)


def built_in(name: str) -> Measure | None:
    """The measure of that name that needs neither an arm nor a mechanism."""
    for pattern, function in _WITH_ARGUMENT.items():
        if match := re.fullmatch(pattern, name):
            return partial(function, match[1])
    if name in MEASURES:
        return lambda result: measures(result, [name])[name]
    return ON_REQUEST.get(name)
