"""A table of people: survey microdata as the Census Bureau ships it, or a user's own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Bools, Floats, pd
from ..errors import InputError, counted
from ..io.cells import labels, numbers
from ..io.formats import Sheet
from ..io.headers import Wanted, plain, scaling
from ..io.tables import Table, listed, read_table
from ..preferences import MAX_HOURS
from ..settings import TableSettings
from . import pay
from .columns import check_columns, chosen_rows, guesses, mixtures, wanted_columns
from .traits import Traits, without_codes

_MAX_SURVEYED_HOURS = 200
_OF_ALL_KINDS = ("pincp", "inctot", "ptotval", "agi", "c00100")
_AS_IT_IS = TableSettings()


@dataclass(frozen=True)
class People:
    """The usable rows of a table of people, and an account of those left out."""

    frame: pd.DataFrame
    """Income, weight, hours, age, sex, occupation with its group and code, and persona."""
    weighted: bool
    columns: dict[str, str]
    """The header of each column that was used, by what it was used as."""
    ignored: list[str]
    account: str
    """The same in a sentence. It is also a note, unless every column has its usual name."""
    currency: str | None
    left_out: dict[str, int]
    notes: list[str]
    non_workers: float
    """The number of people with no earnings, whether or not their rows were kept."""
    doubts: list[str]
    """Why its figures may be wrong, each with the key that settles it."""
    doubts_of_hours: list[str]
    """The same, for whoever uses its hours."""


def refuse_doubts(path: Path, doubts: list[str]) -> None:
    """Refuse a table with all its doubts at once, so that one more try can settle them."""
    if doubts:
        raise InputError("\n".join([f"{path} cannot be used as it stands.", *doubts]))


def _optional(table: Table, name: str, default: float) -> Floats:
    return numbers(table, name) if name in table.columns else np.full(len(table.rows), default)


def _factor(table: Table, name: str, named: str | None) -> float:
    return scaling(named, table.columns[name].header) if name in table.columns else 1.0


def _hours(table: Table, kept: Bools, named: str | None, notes: list[str]) -> Floats:
    """Weekly, or NaN. People with an income and no hours are pensioners, or between jobs."""
    given, factor = _optional(table, "hours", np.nan), _factor(table, "hours", named)
    may_be_yearly = (factor != 1) & (given > 0) & (given < 9_000)
    hours = factor * np.where(may_be_yearly, given, without_codes(given))
    hours = np.where(given == 0, np.nan, hours)
    if (wrong := kept & ((hours < 0) | (hours > _MAX_SURVEYED_HOURS))).any():
        cause = (
            "is not weekly hours above 0 and up to 100. If they are yearly, set "
            f'population.hours_column to "{table.columns["hours"].header} / 52". Else name another '
            'column there, or "" for none.'
        )
        raise table.refuse("hours", int(wrong.argmax()), cause)
    for which, what in (
        (np.isnan(hours) & ~np.isnan(given), "no hours or a code for them, and work 40"),
        (hours > MAX_HOURS, "over 100 hours, and work 100"),
    ):
        if count := int((which & kept).sum()):
            notes.append(f"{table.path.name}: the people of {counted(count, 'row')} have {what}.")
    return np.minimum(hours, MAX_HOURS)


def _doubts_of_hours(table: Table, earns: Bools) -> list[str]:
    """A doubt if a survey's total income would be taken for the pay of people with no job."""
    header = table.columns["income"].header
    if "hours" not in table.columns or plain(header) not in _OF_ALL_KINDS:
        return []
    idle = earns & ~(without_codes(numbers(table, "hours")) > 0)
    if not idle.any():
        return []
    return [
        f"'{header}' includes pensions, and the people of {counted(int(idle.sum()), 'row')} have "
        "it without working, so they cannot answer a tax with their hours. Name a column of pay in "
        'population.income_column, or set population.hours_column to "" to have all work 40 hours.'
    ]


def _left_out(table: Table, reasons: Mapping[str, Bools]) -> tuple[dict[str, int], list[str]]:
    """How many rows each reason is the first for, and notes that say which."""
    rows, gone = np.array(table.rows), np.zeros(len(table.rows), dtype=bool)
    dropped: dict[str, list[int]] = {}
    for why, which in reasons.items():
        dropped[why], gone = rows[which & ~gone].tolist(), gone | which
    dropped = {why: rows for why, rows in (dropped | {"a total": table.totals}).items() if rows}
    notes = [
        f"{table.path.name}: left out {counted(len(rows), 'row')} with {why} (row "
        f"{', '.join(map(str, rows[:5]))}{', ...' if len(rows) > 5 else ''})."
        for why, rows in dropped.items()
    ]
    return {why: len(rows) for why, rows in dropped.items()}, notes


def read_people(
    path: Path,
    titles: Mapping[int, str],
    how: TableSettings = _AS_IT_IS,
    low_income: float = 0,
    keeps_non_workers: bool = False,
) -> People:
    """Everyone with a positive income and weight. `titles` names the Bureau's occupation codes.

    If nearly everyone earns less than `low_income`, `how` must say for what period. Non-workers,
    if they are kept, have an income and hours of 0.
    """
    whole = read_table(path, wanted_columns(how), sheet=Sheet(how.sheet, "population.sheet"))
    (table, filters), remarks = chosen_rows(whole, how), list[str]()
    check_columns(table, how)
    doubts = mixtures(table, how, filters, remarks)
    amount = numbers(table, "income", money=True)
    weight = _optional(table, "weight", 1) * _factor(table, "weight", how.weight_column)
    currency, is_foreign = pay.one_currency(table, amount > 0, how.currency)
    codes = pay.missing_codes(table, amount[~is_foreign], how.missing_codes, remarks)
    is_code = np.isin(amount, codes)
    amount = amount * (factor := _factor(table, "income", how.income_column))
    if "currency" not in table.columns:
        is_foreign &= amount > 0  # an amount of 0 seldom carries a sign
    is_idle = (amount <= 0) & (weight > 0) & ~is_code & ~is_foreign
    reasons: dict[str, Bools] = {
        "no income given": np.isnan(amount),
        f"a code for missing, {' or '.join(f'{code:.15g}' for code in codes)}": is_code,
        "zero or negative income": (amount <= 0) & (not keeps_non_workers),
        "another currency": is_foreign,
        "zero weight": weight == 0,
        "a negative weight": weight < 0,
    }
    kept: Bools = ~np.any(list(reasons.values()), axis=0)
    earns = kept & (amount > 0)
    no_weight = (
        "is not a weight. Give every row a weight of 0 or more, or name another column in "
        'population.weight_column, or "" for none.'
    )
    for name, wrong, cause in (
        ("income", amount > 1e15, "is too large to be an income."),
        ("weight", ~(weight <= 1e15), no_weight),
    ):
        if (wrong & kept).any():
            raise table.refuse(name, int((wrong & kept).argmax()), cause)
    if not earns.any():
        weighed = (
            " and a positive weight" if (amount > 0).any() and "weight" in table.columns else ""
        )
        raise InputError(
            f"{path} has no row with a positive income in "
            f"'{table.columns['income'].header}'{weighed}."
        )
    pay.require_own_incomes(table, amount[earns], weight[earns])
    hours = _hours(table, earns, how.hours_column, remarks)
    earned = np.where(earns, amount, np.nan)
    income = pay.yearly(table, earned, hours, how, low_income, factor != 1, remarks, doubts)
    traits = Traits(table, kept, remarks).columns(titles)
    adjustment = np.nan_to_num(_optional(table, "adjinc", 1e6), nan=1e6)
    # The Bureau writes ADJINC with six implied decimals; its web interface writes them out.
    income = np.where(adjustment > 10, income * adjustment / 1e6, income * adjustment)
    left_out, notes = _left_out(table, reasons)
    used = {name: column.header for name, column in table.columns.items()}
    ignored = [header for header in table.headers if header not in (*used.values(), *filters)]
    doubts += guesses(table, how, ignored, remarks)
    uses = ", ".join(f"'{header}' as {name}" for name, header in used.items())
    unused = f"ignored {listed(ignored)}" if ignored else "ignored no column"
    account = f"{path.name}: used {uses}, and {unused}."
    is_as_expected = not ignored and all(name == header.lower() for name, header in used.items())
    notes += remarks if is_as_expected else [*remarks, account]
    income, hours = (np.where(earns, column, 0) for column in (income, hours))
    frame = pd.DataFrame({"income": income, "weight": weight, "hours": hours} | traits, copy=False)
    return People(
        frame.iloc[np.flatnonzero(kept)].reset_index(drop=True),
        "weight" in table.columns,
        used,
        ignored,
        account,
        currency,
        left_out,
        notes,
        float(weight[is_idle].sum()),
        doubts,
        _doubts_of_hours(table, earns),
    )


def read_occupation_titles(path: Path) -> dict[int, str]:
    """The Bureau's list of OCCP codes and titles, without the group prefix of each title."""
    table = read_table(
        path,
        {
            "code": Wanted(["occp|code"], advice="Call the column of codes 'occp'."),
            "title": Wanted(["title|label|description"]),
        },
    )
    if "title" not in table.columns:
        raise InputError(
            f"{path} has no header 'title'. Give that name to the column of occupation titles."
        )
    codes, titles = numbers(table, "code"), np.array(labels(table, "title"), dtype=object)
    titles = titles[table.columns["title"].index()]
    return {
        int(code): (title[4:] if title[3:4] == "-" else title).lower()
        for code, title in zip(codes.tolist(), titles.tolist(), strict=True)
        if code == code
    }
