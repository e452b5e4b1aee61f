"""The record as tables."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import fields

import numpy as np
import pandas as pd

from ...agents.models.journal import Call
from ...tools.economy import Outcome
from ..society import Society
from .store import DayRow, Record

CALL_COLUMNS = [field.name for field in fields(Call) if field.name not in ("request", "cut_off")]
CALL_ORDER = ["day", "role", "agent", "round", "attempt"]


def _frame(record: Record, table: str, types: dict[str, str], order: str) -> pd.DataFrame:
    rows = record.rows(f"SELECT {', '.join(types)} FROM {table} ORDER BY {order}")
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def population(record: Record, society: Society) -> pd.DataFrame:
    people, sketches = society.people.drop(columns="own_persona"), record.personas()
    if sketches:
        people["persona"] = people["representative"].map(sketches).fillna(people["persona"].astype(str))
    people = people.rename(columns={"income": "baseline_income", "hours": "baseline_hours"})
    words = ["sex", "occupation", "occupation_group", "persona", "persona_kind"]
    people = people.astype({"age": "Int64"} | dict.fromkeys(words, "category" if len(people) > 100_000 else "str"))
    first = ["skill", "psi", "age", "sex", "occupation", "persona"]
    return people[first + [name for name in people if name not in first]].rename_axis("worker").reset_index()


def days(record: Record) -> pd.DataFrame:
    types = {name: "int64" if kind is int else "float64" for name, kind in DayRow.__annotations__.items()}
    return _frame(record, "days", types, "day")


def schedules(record: Record, society: Society) -> pd.DataFrame:
    rows = [
        (year, bracket, edge, rate)
        for year, rates in record.years().items()
        for bracket, (edge, rate) in enumerate(zip(society.start.edges, rates, strict=True))
    ]
    types = {"year": "int64", "bracket": "int64", "lower_edge": "float64", "rate": "float64"}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def outcomes(
    record: Record, society: Society, wanted: Iterable[int], everyone: bool
) -> Iterator[tuple[Outcome, np.ndarray]]:
    """Each wanted day's accounts and flags, for everyone or for the deciding workers."""
    years, rebates = record.years(), dict(record.rows("SELECT day, rebate FROM days"))
    economy, rows = (society.economy, society.groups.of) if everyone else (society.deciders, slice(None))
    for day in wanted:
        hours, flags = record.choices(day)
        schedule = society.start.with_rates(years[day // society.scenario.year_length])
        yield economy.outcome(schedule, hours[rows], rebates[day], flags[0][rows]), flags


def workers(record: Record, society: Society, wanted: Iterable[int]) -> pd.DataFrame:
    """A row a day for each deciding worker. `weight` is the number of people that it stands for."""
    wanted, groups = list(wanted), society.groups
    found = list(outcomes(record, society, wanted, everyone=False))

    def joined(parts: Iterable[np.ndarray], kind: type = float) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype=kind), *parts])

    accounts = "hours", "income", "tax", "post_tax_income", "utility", "isoelastic_utility"
    return pd.DataFrame(
        {
            "day": np.repeat(np.array(wanted, dtype=np.int64), len(groups.size)),
            "worker": np.tile(groups.representative, len(wanted)),
        }
        | {name: joined(getattr(outcome, name) for outcome, _ in found) for name in accounts}
        | {
            name: joined((flags[i] for _, flags in found), bool)
            for i, name in enumerate(("satisfied", "asked", "fallback"))
        }
        | {
            "weight": np.tile(groups.size, len(wanted)),
            "welfare_weight": joined(outcome.weights for outcome, _ in found),
        }
    )


def platforms(record: Record) -> pd.DataFrame:
    """`rates` is the promise, and `enacted` what the winner then put in force, each as a JSON list."""
    types = {"year": "int64", "candidate": "int64", "text": "str", "rates": "str", "won": "bool"}
    more = {"incumbent": "bool", "worker": "Int64", "outlook": "str", "thought": "str"}
    table = _frame(record, "platforms", types | more, "year, rowid")
    enacted = table["year"].map({year: json.dumps(rates) for year, rates in record.years().items()})
    return table.assign(enacted=enacted.astype("str").where(table["won"], ""))


def ballots(record: Record) -> pd.DataFrame:
    """An abstention has no candidate."""
    types = {"year": "int64", "round": "int64", "voter": "int64", "candidate": "Int64", "weight": "int64"}
    return _frame(record, "ballots", types, "year, round, voter")


def elections(record: Record, society: Society) -> pd.DataFrame:
    """Each election's last round, and the settled utility of the winner's backers and of the rest in that year."""
    scenario, votes, rows = society.scenario, ballots(record), list[tuple[object, ...]]()
    for year, winner, incumbent in record.rows(
        "SELECT year, candidate, incumbent FROM platforms WHERE won ORDER BY year"
    ):
        cast = votes[votes["year"] == year]
        cast = cast[cast["round"] == cast["round"].max()]
        totals = cast.groupby("candidate")["weight"].sum().sort_values(ascending=False).to_numpy(float)
        shares, weight = np.append(totals / totals.sum(), 0), cast["weight"].to_numpy(float)
        backed = (cast["candidate"] == winner).fillna(False).to_numpy(bool)
        end = min((year + 1) * scenario.year_length, record.days_done)
        settled = range(max(end - scenario.settled_days, year * scenario.year_length), end)
        utility = [outcome.utility for outcome, _ in outcomes(record, society, settled, everyone=False)]
        means = [
            np.average(np.mean(utility, axis=0)[who], weights=weight[who]) if utility and who.any() else np.nan
            for who in (backed, ~backed)
        ]
        rows.append(
            (
                year,
                winner,
                not incumbent,
                cast["round"].max() + 1,
                shares[0],
                shares[0] - shares[1],
                totals.sum() / weight.sum(),
                *means,
            )
        )
    types = {"year": "int64", "winner": "int64", "turnover": "bool", "rounds": "int64"}
    types |= dict.fromkeys(("share", "margin", "turnout", "backers_utility", "others_utility"), "float64")
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def calls(made: Iterable[Call]) -> pd.DataFrame:
    rows = [vars(call) | {"tool_calls": json.dumps(call.tool_calls) if call.tool_calls else ""} for call in made]
    types = {
        f.name: {int: "int64", float: "float64"}.get(f.type, "str") for f in fields(Call) if f.name in CALL_COLUMNS
    }  # pyright: ignore
    return pd.DataFrame(rows, columns=CALL_COLUMNS).astype(types).sort_values(CALL_ORDER, ignore_index=True)
