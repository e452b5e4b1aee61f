"""Where workers stand between the textbook and people, on seven measures.

Each test follows the same workers through its settings. Its interval comes from resampling them.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from ...graph import Result
from ...tools.arrays import Floats
from ..measures import last_schedule, scored_means, scored_or_latest_days
from ..responses import by_worker, hours_terms, responses_of, with_intervals, with_range
from .file import Test

Seeds = Sequence[Sequence[Result]]
"""For each seed, a run in each of a test's settings."""

INTERVALS = "The intervals are 95%, from resampling the workers. The report explains each measure."
_NOT_RUN = "Its runs have not been made."
CLEAR_OF_THE_KINK = 1.6
"""A worker shows which rate it answers only if its usual pay is this many times the last edge."""


class Estimate(NamedTuple):
    """A measure with its 95% interval, or the reason why the runs do not identify it."""

    estimate: float = np.nan
    low: float = np.nan
    high: float = np.nan
    reason: str = ""


def _estimate(fit: Callable[[Floats], float], terms: Floats, weights: Floats) -> Estimate:
    """What `fit` makes of the workers' mean terms."""
    figures = with_intervals(["it"], lambda means: np.round([fit(means)], 9) + 0.0, terms, weights)
    return Estimate(figures["it"], figures["it_low"], figures["it_high"])


def _response(name: str, figures: Mapping[str, float]) -> Estimate:
    if not np.isnan(figures[name]):
        return Estimate(figures[name], figures[f"{name}_low"], figures[f"{name}_high"])
    if name == "participation_elasticity":
        return Estimate(reason="In one of the settings, nobody works.")
    return Estimate(reason="No worker chose more than 0 and fewer than 100 hours in every setting.")


def _deciders(result: Result) -> pd.DataFrame:
    return scored_means(result).iloc[result.society.groups.representative]


def _rate_terms(result: Result) -> Floats:
    """For each worker: ln l, ln(1 - marginal rate), ln c, and ln(1 - average rate)."""
    schedule, society = last_schedule(result), result.society
    income = _deciders(result)["income"].to_numpy(float)
    is_clear = society.deciders.baseline_income >= CLEAR_OF_THE_KINK * schedule.edges[-1]
    kept = 1 - schedule.tax(income) / np.where(is_clear & (income > 0), income, np.nan)
    return np.column_stack([hours_terms(result)[:, :3], np.log(np.where(kept > 0, kept, np.nan))])


def _slopes(means: Floats) -> Floats:
    """Of log hours on the two log take-home shares, at unchanged consumption."""
    changes = means - means.mean(axis=0)
    if np.linalg.matrix_rank(changes[:, 1:], rtol=1e-9) < 3:
        return np.full(2, np.nan)
    return cast("Floats", np.linalg.lstsq(changes[:, 1:], changes[:, 0])[0])[::2].round(9)


def _share_of_average(means: Floats) -> float:
    marginal, average = _slopes(means).tolist()
    return average / (marginal + average) if marginal + average else np.nan


def _average_rate_weight(seeds: Seeds) -> Estimate:
    terms, weights = by_worker(seeds, _rate_terms)
    if (usable := ~np.isnan(terms).any(axis=(1, 2))).sum() < 2:
        return Estimate(reason="Fewer than two workers earn enough to tell the two rates apart.")
    answer = _estimate(lambda means: _slopes(means).sum(), terms[usable], weights[usable])
    if not (answer.low > 0 or answer.high < 0):
        return Estimate(reason="Hours answer neither rate, as far as these calls can tell.")
    return _estimate(_share_of_average, terms[usable], weights[usable])


def _near(kink: float, result: Result) -> Floats:
    """Whether each worker is less than one hour from it, which whole hours can always be."""
    gap = np.abs(_deciders(result)["hours"].to_numpy(float) - kink / result.society.deciders.skill)
    return (gap < 1).astype(float)[:, None]


def _bunching(kinked: Seeds, flat: Seeds) -> Estimate:
    near = partial(_near, last_schedule(kinked[0][0]).edges[-1])
    (with_kink, weights), (without, _) = by_worker(kinked, near), by_worker(flat, near)
    return _estimate(np.mean, with_kink.mean(axis=1) - without.mean(axis=1), weights)


def _votes(result: Result) -> tuple[Floats, Floats]:
    """The flat rate for which each worker first voted, or NaN, and the one best for it."""
    platforms, ballots = result.platforms.query("year == 1"), result.ballots
    rates = {row["candidate"]: json.loads(row["rates"])[0] for row in platforms.to_dict("records")}
    cast_votes = ballots.query("year == 1 and round == 0")["candidate"].map(rates)
    society, offered = result.society, np.array(list(rates.values()))
    economy, size = society.economy.for_comparing(), len(society.start.edges)
    utility = [
        economy.equilibrium(society.start.with_rates([rate] * size)).utility for rate in offered
    ]
    ideal = offered[np.argmax(utility, axis=0)][society.groups.representative]
    return cast_votes.to_numpy(float, na_value=np.nan), ideal


def _median_voter_gap(seeds: Seeds) -> Estimate:
    """The median vote is the rate that a majority prefers to any other."""
    terms, weights = by_worker(seeds, lambda result: np.column_stack(_votes(result)))
    if not (voted := ~np.isnan(terms[:, 0, 0])).any():
        return Estimate(reason="Nobody cast a valid vote.")
    pairs = terms[voted, 0]
    rates = np.unique(pairs)

    def gap(shares_at_or_below: Floats) -> float:
        elected, ideal = rates[(shares_at_or_below >= 0.5 - 1e-9).argmax(axis=1)].tolist()
        return elected - ideal

    return _estimate(gap, (pairs[:, :, None] <= rates).astype(float), weights[voted])


def _hidden_and_all(result: Result) -> Floats:
    """Each worker's hidden income and its whole income, on the scored days."""
    days = result.workers[result.workers["day"].isin(scored_or_latest_days(result))]
    days = days.assign(hidden=days["income"] * (1 - days["declare"] / 100))
    return days.groupby("worker")[["hidden", "income"]].mean().to_numpy(float)


def _evasion(seeds: Seeds) -> Estimate:
    if not all("declare" in result.workers for runs in seeds for result in runs):
        return Estimate(reason="Its setting has no mechanism `evasion`.")
    terms, weights = by_worker(seeds, _hidden_and_all)
    if not (earns := terms[..., 1].any(axis=1)).any():
        return Estimate(reason="Nobody earns an income that could be hidden.")
    return _estimate(lambda means: np.divide(*means.sum(axis=0)), terms[earns], weights[earns])


def _card(finished: Callable[..., list[Seeds]]) -> dict[str, Estimate]:
    """`finished` gives the runs of some tests, on the seeds on which all of those have finished."""

    def measured(measure: Callable[..., Estimate], *tests: Test) -> Estimate:
        if all(seeds := finished(*tests)):
            return measure(*seeds)
        hint = " A worker from Python needs a voter from Python too." if "vote" in tests else ""
        return Estimate(reason=_NOT_RUN + hint)

    [hours] = finished("hours")
    figures = responses_of(hours) if hours else None
    names = ("elasticity", "income_effect", "participation_elasticity")
    return {
        name: _response(name, figures) if figures else Estimate(reason=_NOT_RUN) for name in names
    } | {
        "average_rate_weight": measured(_average_rate_weight, "rates"),
        "bunching": measured(_bunching, "kink", "no kink"),
        "median_voter_gap": measured(_median_voter_gap, "vote"),
        "evasion": measured(_evasion, "evasion"),
    }


def scorecard(finished: Mapping[str, Callable[..., list[Seeds]]]) -> pd.DataFrame:
    """A row for each cell and measure."""
    return pd.DataFrame(
        {"cell": cell, "measure": name} | estimate._asdict()
        for cell, runs in finished.items()
        for name, estimate in _card(runs).items()
    )


def scorecard_rows(
    card: pd.DataFrame, people: Mapping[str, tuple[float, float]]
) -> list[list[str]]:
    """A header and a row for each measure, as text."""
    rows = [["measure", *card["cell"].unique(), "people"]]
    for name in card["measure"].unique():
        figures = card.loc[card["measure"] == name, ["estimate", "low", "high"]].to_numpy(float)
        published = " to ".join(f"{end:g}" for end in dict.fromkeys(people.get(name, ())))
        rows.append([name, *(with_range(*row) for row in figures.tolist()), published])
    return rows


def reasons(card: pd.DataFrame) -> list[str]:
    """A sentence for each measure that is null."""
    rows = card[card["reason"] != ""].to_dict("records")
    return [f"'{row['cell']}' has no {row['measure']}. {row['reason']}" for row in rows]
