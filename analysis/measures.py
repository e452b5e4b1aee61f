"""What is compared between runs, and the statistics of the comparison."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import scipy

from ..graph import Result
from ..graph.results import UNSETTLED_HOURS, hours_moved, scored_days, tables
from ..tools.arrays import Floats
from ..tools.outcome import Outcome
from ..tools.saez import Earnings, estimate_elasticity
from ..tools.tax import Schedule
from ..tools.welfare import decile_means

_FROM_SUMMARY = (
    "swf",
    "mean_swf",
    "share_of_gain",
    "share_of_optimum",
    "worker_regret",
    "deficit",
    "turnover",
    "calls",
    "fallbacks",
    "input_tokens",
    "output_tokens",
    "cost",
)
_FROM_DAYS = ("revenue", "mean_hours", "gini_pre_tax", "gini_post_tax", "satisfied", "employment")
_FROM_ELECTIONS = ("margin", "backers_utility", "others_utility", "backers_gain", "others_gain")


def last_schedule(result: Result) -> Schedule:
    """The schedule of a run's latest day."""
    return Schedule(tuple(result.summary.edges), tuple(result.summary.rates))


def scored_schedule(result: Result) -> Schedule:
    """The schedule of a run's last complete year, or else its latest."""
    return last_schedule(result).with_rates(result.summary.scored_rates or result.summary.rates)


def scored_or_latest_days(result: Result) -> range:
    """The days of `swf`, or the latest day of a run with no complete year."""
    done = result.summary.days_done
    return scored_days(result.scenario, done) or range(max(done - 1, 0), done)


def scored_outcomes(result: Result) -> Iterator[Outcome]:
    """Everyone's accounts on each of those days."""
    days = scored_or_latest_days(result)
    with result.reading() as record:
        for outcome, _ in tables.outcomes(record, result.society, days, everyone=True):
            yield outcome


def scored_means(result: Result) -> pd.DataFrame:
    """Everyone's mean outcomes over the scored days, and its headcount."""
    names = ("hours", "income", "post_tax_income", "utility")
    days = scored_or_latest_days(result)
    total = np.zeros((len(names), len(result.society.people)))
    for outcome in scored_outcomes(result):
        total += np.array([getattr(outcome, name) for name in names]) / len(days)
    means = pd.DataFrame(dict(zip(names, total, strict=True)))
    return means.assign(headcount=result.society.economy.headcount)


def earnings(people: pd.DataFrame, schedule: Schedule) -> Earnings:
    """`people` is what `scored_means` gives."""
    return Earnings(schedule, *people[["hours", "income", "headcount"]].to_numpy(float).T)


def by_decile(result: Result, values: Floats) -> "pd.Series[float]":
    """Means by decile of income under current law."""
    economy = result.society.economy
    return pd.Series(decile_means(economy.baseline_income, values, economy.headcount))


def _days_to_settle(result: Result) -> float:
    """The days of the scored year until hours stay within an hour of where they end."""
    last = scored_or_latest_days(result)[-1]
    length = result.scenario.year_length
    with result.reading() as record:
        first = last - last % length
        away = [
            day
            for day in range(first, last)
            if hours_moved(record, result.society, day, last) > UNSETTLED_HOURS
        ]
    return away[-1] + 1 - first if away else 0


def _elasticity(result: Result) -> float | None:
    """Of incomes on the scored days, against current law."""
    society, economy = result.society, result.scored_society.economy
    with result.reading() as record:
        rates = record.years()[scored_or_latest_days(result)[-1] // result.scenario.year_length]
    law, hours = society.baseline.schedule, economy.baseline_hours
    if result.scored_society.shocks_so_far:
        hours = economy.equilibrium(law).hours
    before = Earnings(law, hours, economy.skill * hours, economy.headcount)
    return estimate_elasticity(
        before, [earnings(scored_means(result), society.start.with_rates(rates))]
    )


def _decisions_per_second(result: Result) -> float | None:
    summary = result.summary
    return summary.calls / summary.seconds if summary.calls and summary.seconds else None


def _worker_regret(result: Result) -> float | None:
    """Without the rounding error that rational workers have."""
    regret = result.summary.worker_regret
    return regret and round(regret, 11)


def _mean_share_of_gain(result: Result) -> float | None:
    """A summary that an older release wrote lacks it."""
    if "mean_share_of_gain" in result.summary.model_fields_set:
        return result.summary.mean_share_of_gain
    return float(result.years["share_of_gain"].mean(skipna=False))


def _tokens(result: Result) -> float:
    return result.summary.input_tokens + result.summary.output_tokens


_WORKED_OUT = {
    "worker_regret": _worker_regret,
    "tokens": _tokens,
    "mean_share_of_gain": _mean_share_of_gain,
    "days_to_settle": _days_to_settle,
    "elasticity": _elasticity,
    "decisions_per_second": _decisions_per_second,
}
MEASURES = tuple(dict.fromkeys([*_FROM_SUMMARY, *_FROM_DAYS, *_WORKED_OUT, *_FROM_ELECTIONS]))


def mean_of_scored_days(result: Result, name: str) -> float:
    """The mean of a column of `days`."""
    days = scored_or_latest_days(result)
    return float(result.days[name].iloc[days.start : days.stop].mean())


def _measure(result: Result, name: str) -> float | None:
    if name in _WORKED_OUT:
        return _WORKED_OUT[name](result)
    if name in _FROM_SUMMARY:
        return getattr(result.summary, name)
    if name in _FROM_DAYS:
        return mean_of_scored_days(result, name)
    return float(result.elections[name].mean())


def measures(result: Result, names: Sequence[str] = MEASURES) -> dict[str, float]:
    """NaN for a measure that the run does not have."""
    return {name: np.nan if (value := _measure(result, name)) is None else value for name in names}


def interval(values: "pd.Series[float]") -> tuple[float, float, float]:
    """The mean and its 95% Student interval, which one value does not have."""
    values = values.dropna().astype(float)
    mean = float(values.mean())
    half = (
        float(
            scipy.special.stdtrit(len(values) - 1, 0.975)
            * values.to_numpy(float).std(ddof=1)
            / len(values) ** 0.5
        )
        if len(values) > 1
        else np.nan
    )
    return mean, mean - half, mean + half


def paired_difference(values: "pd.Series[float]", other: "pd.Series[float]") -> "pd.Series[float]":
    """0 where the two differ only by rounding."""
    difference = (values - other).astype(float)
    return difference.mask(difference.abs() <= 1e-14 * other.reindex(difference.index).abs(), 0.0)


def compared(
    runs: pd.DataFrame, by: str, references: Mapping[str, str], names: Sequence[str]
) -> pd.DataFrame:
    """Each group's mean of each measure, and its paired difference from the reference."""
    rows: list[tuple[object, ...]] = []
    for group, reference in references.items():
        group_rows, other = (
            runs[runs[by] == name].set_index("seed") for name in (group, reference)
        )
        rows += [
            (
                group,
                name,
                group_rows[name].count(),
                *interval(group_rows[name]),
                *interval(paired_difference(group_rows[name], other[name])),
            )
            for name in names
        ]
    statistics = ["n", "mean", "low", "high", "difference", "difference_low", "difference_high"]
    return pd.DataFrame(rows, columns=[by, "measure", *statistics])


def verdicts(result: Result, most: int = 200_000) -> pd.DataFrame:
    """Day, hours, verdict and persona, on evenly spaced days, in at most about `most` rows."""
    done, society = result.summary.days_done, result.society
    with result.reading() as record:
        rows = tables.workers(
            record, society, range(0, done, -(-done * len(society.deciders) // most))
        )
    kinds = society.people["persona_kind"].astype(str).to_numpy()
    return rows[["day", "hours", "satisfied", "weight"]].assign(persona_kind=kinds[rows["worker"]])


def share_satisfied(rows: pd.DataFrame, by: list[str]) -> "pd.Series[float]":
    """The share of people who were satisfied, in each group of the rows that `verdicts` gives."""
    weighted = rows.assign(satisfied=rows["satisfied"] * rows["weight"])
    sums = weighted.groupby(by, sort=False)[["satisfied", "weight"]].sum()
    return (sums["satisfied"] / sums["weight"]).rename("satisfied")
