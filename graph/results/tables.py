"""The record as tables. Most functions take the record and the society, and give one."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np

from ...models import Call
from ...tools.arrays import Floats, pd
from ...tools.outcome import Outcome, changes_of
from ..record import DayRow, Flags, Record, StoredJournal
from ..setup import Society
from . import added
from .silence import years_without_a_move
from .yardsticks import Solutions, eras_of, scored_economy, share_of_gain

_SPENDING = "coalesce(json_extract(means, '$.spending'), 0)"
"""What mechanisms spent a head, from a row of the record's `days`."""
_CALL_ORDER = ["day", "role", "agent", "round", "attempt"]
_CALLS = (
    {name: "str" if name == "role" else "int64" for name in _CALL_ORDER}
    | dict.fromkeys(("prompt", "reply", "reasoning", "tool_calls", "outcome"), "str")
    | dict.fromkeys(("input_tokens", "output_tokens", "cached_tokens"), "int64")
    | {"seconds": "float64", "notes": "str"}
)


def _frame(record: Record, table: str, types: dict[str, str], order: str) -> pd.DataFrame:
    rows = record.rows(f"SELECT {', '.join(types)} FROM {table} ORDER BY {order}")
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def population(record: Record, society: Society) -> pd.DataFrame:
    """A row for each worker."""
    return society.population(record.personas())


def _may_have_deficit(record: Record, society: Society) -> bool:
    return society.scenario.may_have_deficit or bool({"tax", "spending"} & record.changed())


def days(record: Record, society: Society) -> pd.DataFrame:
    """A row for each day."""
    types = {
        name: "int64" if kind is int else "float64" for name, kind in DayRow.__annotations__.items()
    }
    table = _frame(record, "days", types, "day")
    size = society.groups.size
    working = [size @ (record.choices(day)[0] > 0) for day in table["day"].tolist()]
    table["employment"] = np.array(working, dtype=float) / (size @ np.ones(len(size), dtype=bool))
    if _may_have_deficit(record, society):
        rows = record.rows(f"SELECT year, revenue, {_SPENDING} FROM days ORDER BY day")
        deficit = [society.in_year(year).economy.deficit(*amounts) for year, *amounts in rows]
        table["deficit"] = np.array(deficit, dtype=float)
    return table.assign(**added.of_days(record))


def schedules(record: Record, society: Society) -> pd.DataFrame:
    """A row for each year and bracket."""
    rows = [
        (year, bracket, edge, rate)
        for year, rates in record.years().items()
        for bracket, (edge, rate) in enumerate(zip(society.start.edges, rates, strict=True))
    ]
    types = {"year": "int64", "bracket": "int64", "lower_edge": "float64", "rate": "float64"}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def unfunded_years(record: Record, society: Society, last_days: int | None = None) -> set[int]:
    """The years with a deficit on some day, or on one of their last days."""
    if not _may_have_deficit(record, society):
        return set()
    length = society.scenario.year_length
    query = f"SELECT year, min(revenue), {_SPENDING} FROM days WHERE day % ? >= ? GROUP BY 1, 3"
    lowest = record.rows(query, length, length - (last_days or length))
    return {year for year, *amounts in lowest if society.in_year(year).economy.deficit(*amounts)}


def year_rows(record: Record, society: Society, solutions: Solutions) -> list[dict[str, Any]]:
    """Each complete year's welfare, scored against the economy that was then in force."""
    scenario, length = society.scenario, society.scenario.year_length
    query = "SELECT year, avg(swf) FROM days WHERE day % ? >= ? AND year < ? GROUP BY year"
    welfare = record.rows(query, length, length - scenario.scored_days, record.days_done // length)

    @cache
    def scores(shocks_so_far: int, rates: tuple[float, ...]) -> dict[str, float | None]:
        if not solutions:  # mechanisms have changed the game
            return {}
        economy, solution = scored_economy(eras[shocks_so_far]), solutions[shocks_so_far]
        schedule, names = society.start.with_rates(rates), ("baseline", "saez", "optimal")
        rational = economy.equilibrium(schedule)
        return {f"{name}_swf": getattr(solution, name).welfare for name in names} | {
            "schedule_swf": None if rational.deficit else rational.swf,
            "share_of_gain": share_of_gain(economy, solution, schedule),
        }

    eras, rates = {era.shocks_so_far: era for era in eras_of(record, society)}, record.years()
    shocked = {shock.year for shock in scenario.shocks}
    unfunded = unfunded_years(record, society, scenario.scored_days)
    return [
        {"year": year, "swf": None if year in unfunded else swf}
        | scores(society.in_year(year).shocks_so_far, tuple(rates[year]))
        | {"shock": year in shocked}
        for year, swf in welfare
    ]


def years(record: Record, society: Society, solutions: Solutions, first_year: int) -> pd.DataFrame:
    """A row for each complete year. One whose rates nobody has decided yet has no share."""
    figures = ("swf", "baseline_swf", "saez_swf", "optimal_swf", "schedule_swf", "share_of_gain")
    types = {"year": "int64"} | dict.fromkeys(figures, "float64") | {"shock": "bool"}
    table = pd.DataFrame(year_rows(record, society, solutions), columns=list(types)).astype(types)
    undecided = years_without_a_move(record, society.scenario.year_length, first_year)
    share = table["share_of_gain"].mask(table["year"].isin(undecided))
    return table.assign(share_of_gain=share, **added.of_years(record, table["year"].tolist()))


def announcements(record: Record, society: Society) -> pd.DataFrame:
    """A row for each year that had one."""
    types = {"year": "int64", "message": "str"}
    return pd.DataFrame(list(record.announcements().items()), columns=list(types)).astype(types)


def interviews(answers: list[dict[str, Any]]) -> pd.DataFrame:
    """A row for each of these answers."""
    types = {"day": "int64", "year": "int64", "role": "str", "worker": "Int64", "weight": "float64"}
    types |= dict.fromkeys(("question", "choices", "answer", "reason", "model", "prompt"), "str")
    table = pd.DataFrame(answers, columns=list(types)).astype(types)
    return table.sort_values(["day", "role", "question", "worker"], ignore_index=True)


def outcomes(
    record: Record, society: Society, wanted: Iterable[int], everyone: bool
) -> Iterator[tuple[Outcome, Flags]]:
    """Each wanted day's accounts and flags, for everyone or for the deciding workers."""
    rates = record.years()
    rebates = dict(record.rows("SELECT day, rebate FROM days"))
    rows = society.groups.of if everyone else slice(None)
    has_changes = bool(record.changed())
    for day in wanted:
        (hours, flags), era = record.choices(day), society.on_day(day)
        economy = era.economy if everyone else era.deciders
        schedule = society.start.with_rates(rates[day // society.scenario.year_length])
        hours = society.groups.everyones_hours(hours) if everyone else hours
        changes = record.columns_and_changes(day)[1] if has_changes else {}
        changes = changes if everyone else changes_of(changes, society.groups.representative)
        yield economy.outcome(schedule, hours, rebates[day], flags.satisfied[rows], changes), flags


def workers(record: Record, society: Society, wanted: Iterable[int] | None = None) -> pd.DataFrame:
    """A row a day for each deciding worker. `weight` is the number of people that it stands for."""
    wanted, groups = list(range(record.days_done) if wanted is None else wanted), society.groups
    by_day = list(outcomes(record, society, wanted, everyone=False))

    def joined(parts: Iterable[np.ndarray], kind: type[float | bool] = float) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype=kind), *parts])

    accounts = "hours", "income", "tax", "post_tax_income", "utility", "isoelastic_utility"
    return pd.DataFrame(
        {
            "day": np.repeat(np.array(wanted, dtype=np.int64), len(groups.size)),
            "worker": np.tile(groups.representative, len(wanted)),
        }
        | {name: joined(getattr(outcome, name) for outcome, _ in by_day) for name in accounts}
        | {
            name: joined((getattr(flags, name) for _, flags in by_day), bool)
            for name in Flags._fields
        }
        | {
            "weight": np.tile(groups.size, len(wanted)),
            "welfare_weight": joined(outcome.weights for outcome, _ in by_day),
        }
        | added.of_workers(record, society, wanted, [outcome for outcome, _ in by_day])
    )


def platforms(record: Record, society: Society) -> pd.DataFrame:
    """`rates` is what a candidate promised, and `enacted` is what took effect, as JSON."""
    types = {
        "year": "int64",
        "candidate": "int64",
        "text": "str",
        "rates": "str",
        "won": "bool",
        "incumbent": "bool",
        "worker": "Int64",
        "outlook": "str",
        "thought": "str",
    }
    table = _frame(record, "platforms", types, "year, rowid")
    enacted = table["year"].map({year: json.dumps(rates) for year, rates in record.years().items()})
    return table.assign(enacted=enacted.astype("str").where(table["won"], ""))


def ballots(record: Record, society: Society) -> pd.DataFrame:
    """An abstention has no candidate."""
    types = {
        "year": "int64",
        "round": "int64",
        "voter": "int64",
        "candidate": "Int64",
        "weight": str(society.groups.size.dtype),
    }
    return _frame(record, "ballots", types, "year, round, voter")


def scored_utility(record: Record, society: Society, year: int) -> Floats:
    """Each deciding worker's mean on that year's scored or latest days, or NaN."""
    length = society.scenario.year_length
    end = min((year + 1) * length, record.days_done)
    wanted = range(max(end - society.scenario.scored_days, year * length), end)
    utility = [outcome.utility for outcome, _ in outcomes(record, society, wanted, everyone=False)]
    return np.mean(utility, axis=0) if utility else np.full(len(society.deciders), np.nan)


def _election(
    record: Record, society: Society, year: int, winner: int, at_first: Floats
) -> tuple[float, ...]:
    last = record.rows("SELECT max(round) FROM ballots WHERE year = ?", year)[0][0]
    query = (
        "SELECT coalesce(candidate, -1), weight FROM ballots WHERE year = ? AND round = ? ORDER "
        "BY voter"
    )
    choice, weight = np.array(record.rows(query, year, last), dtype=float).T
    totals = sorted(
        (float(weight[choice == candidate].sum()) for candidate in set(choice.tolist()) - {-1}),
        reverse=True,
    )
    first, second = (total / sum(totals) for total in [*totals, 0][:2])
    utility = scored_utility(record, society, year)
    means = [
        float(np.average(values[side], weights=weight[side])) if side.any() else np.nan
        for values in (utility, utility - at_first)
        for side in (choice == winner, choice != winner)
    ]
    return last + 1, first, first - second, sum(totals) / weight.sum(), *means


def elections(record: Record, society: Society) -> pd.DataFrame:
    """Each election's last round, and how the winner's backers and the rest fared in that year.

    The sides' levels of utility mostly show which is the richer, so each also has its gain since
    year 0.
    """
    winners = record.rows(
        "SELECT year, candidate, NOT incumbent FROM platforms WHERE won ORDER BY year"
    )
    at_first = scored_utility(record, society, 0) if winners else np.zeros(0)
    rows = [(*won, *_election(record, society, won[0], won[1], at_first)) for won in winners]
    types = {"year": "int64", "winner": "int64", "turnover": "bool", "rounds": "int64"}
    types |= dict.fromkeys(
        (
            "share",
            "margin",
            "turnout",
            "backers_utility",
            "others_utility",
            "backers_gain",
            "others_gain",
        ),
        "float64",
    )
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def calls(record: Record, society: Society, made: Iterable[Call] | None = None) -> pd.DataFrame:
    """A row for each of these calls, or by default for every call."""
    made = StoredJournal(record).calls() if made is None else made
    rows = [
        vars(call) | {"tool_calls": json.dumps(call.tool_calls) if call.tool_calls else ""}
        for call in made
    ]
    return (
        pd.DataFrame(rows, columns=list(_CALLS))
        .astype(_CALLS)
        .sort_values(_CALL_ORDER, ignore_index=True)
    )


def shares_of_the_vote(record: Record, year: int) -> dict[int, dict[int, float]]:
    """By round and then by candidate, its share of the valid votes in this year's election."""
    query = (
        "SELECT round, candidate, total(weight) FROM ballots WHERE year = ? AND candidate IS NOT "
        "NULL GROUP BY round, candidate"
    )
    votes: dict[int, dict[int, float]] = {}
    for number, candidate, weight in record.rows(query, year):
        votes.setdefault(number, {})[candidate] = weight
    return {
        number: {candidate: weight / sum(ballots.values()) for candidate, weight in ballots.items()}
        for number, ballots in votes.items()
    }
