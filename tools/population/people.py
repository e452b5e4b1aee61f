"""A table of people: survey microdata as the Census Bureau ships it, or a user's own."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

import numpy as np

from ..arrays import Bools, Floats, pd
from ..errors import InputError, counted
from ..io.cells import labels, numbers
from ..io.headers import Wanted
from ..io.tables import Column, Table, listed, read_table
from ..preferences import MAX_HOURS
from ..settings import TableSettings
from . import pay
from .columns import checked_columns, wanted_columns

MAX_PERSONA = 4_000
MAX_LABEL = 200
_MAX_SURVEYED_HOURS = 200
_AGE_GROUP = re.compile(r"\d ?([-\u2013]|to) ?\d|\d ?\+|\b(under|over|less than|or older)\b", re.I)
_AS_IT_IS = TableSettings()

_SEXES = {"m": "male", "man": "male", "f": "female", "woman": "female", "1": "male", "2": "female"}

# The first OCCP code of each of the Bureau's occupation groups.
_GROUPS = {
    10: "management", 500: "business", 800: "finance", 1005: "computing", 1305: "engineering",
    1600: "science", 2001: "social services", 2100: "law", 2205: "education",
    2600: "arts and media", 3000: "medicine", 3601: "health support", 3700: "protective services",
    4000: "food service", 4200: "cleaning and grounds", 4330: "personal care", 4700: "sales",
    5000: "office support", 6005: "farming and forestry", 6200: "construction", 6800: "mining",
    7000: "repair", 7700: "production", 9005: "transport", 9800: "military", 9920: "",
}  # fmt: skip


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


def _text(table: Table, name: str, values: list[str] | None = None) -> pd.Categorical[str]:
    if name not in table.columns:
        return pd.Categorical.from_codes(np.zeros(len(table.rows), dtype=np.int8), pd.Index([""]))  # pyright: ignore
    values = labels(table, name) if values is None else values
    index = table.columns[name].index()
    limit = MAX_PERSONA if name == "persona" else MAX_LABEL
    if (long := np.array([len(value) > limit for value in values])[index]).any():
        raise table.refuse(
            name, int(long.argmax()), f"is longer than the limit of {limit:,} characters."
        )
    return pd.Categorical(values).take(index)


def _occupations(table: Table, titles: Mapping[int, str]) -> dict[str, object]:
    if "occupation" not in table.columns or table.columns["occupation"].header.lower() != "occp":
        named = _text(table, "occupation")
        return {"occupation": named, "occupation_group": named, "occupation_code": 0}
    by_row = np.nan_to_num(numbers(table, "occupation")).astype(np.int32)
    codes = np.zeros(len(table.columns["occupation"].distinct), dtype=int)
    codes[table.columns["occupation"].index()] = by_row
    starts, names = list(_GROUPS), ["", *_GROUPS.values()]
    groups = [names[bisect_right(starts, code)] for code in codes.tolist()]
    named = [
        group and titles.get(code, group)
        for code, group in zip(codes.tolist(), groups, strict=True)
    ]
    return {
        "occupation": _text(table, "occupation", named),
        "occupation_group": _text(table, "occupation", groups),
        "occupation_code": by_row,
    }


def _sexes(table: Table) -> pd.Categorical[str]:
    if "sex" not in table.columns:
        return _text(table, "sex")
    cells = [
        normalize("NFKC", cell).lower().removesuffix(".0").rstrip(".")
        for cell in labels(table, "sex")
    ]
    if "0" in cells:
        place = table.columns["sex"].codes.index(cells.index("0"))
        raise table.refuse(
            "sex", place, "could mean either. Write words, or 1 for male and 2 for female."
        )
    return _text(table, "sex", [_SEXES.get(cell, cell) for cell in cells])


def _optional(table: Table, name: str, default: float) -> Floats:
    return numbers(table, name) if name in table.columns else np.full(len(table.rows), default)


def _without_codes(values: Floats) -> Floats:
    """Surveys write an unknown age or number of hours as 997 to 999, or below 0."""
    is_code = np.isin(values, (996, 997, 998, 999, 9998, 9999, *range(-9, 0), -99, -999))
    return np.where(is_code, np.nan, values)


def _ages(table: Table, notes: list[str]) -> Floats:
    """Only personas use an age, so a survey's labels in place of years do not stop a run."""
    if "age" in table.columns and any(map(_AGE_GROUP.search, labels(table, "age"))):
        column = table.columns["age"]
        years = ("" if _AGE_GROUP.search(cell) else cell for cell in column.cells())
        table.columns["age"] = Column.of(column.header, years)
        notes.append(f"{table.path.name}: ranges in '{column.header}' are left out of personas.")
    return _without_codes(_optional(table, "age", np.nan))


def _hours(table: Table, kept: Bools, notes: list[str]) -> Floats:
    """Weekly, or NaN. People with an income and no hours are pensioners, or between jobs."""
    given = _optional(table, "hours", np.nan)
    hours = np.where(given == 0, np.nan, _without_codes(given))
    if (wrong := kept & ((hours < 0) | (hours > _MAX_SURVEYED_HOURS))).any():
        cause = (
            "is not weekly hours above 0 and up to 100. Name another column in "
            'population.hours_column, or "" for none.'
        )
        raise table.refuse("hours", int(wrong.argmax()), cause)
    for which, what in (
        (np.isnan(hours) & ~np.isnan(given), "no hours or a code for them, and work 40"),
        (hours > MAX_HOURS, "over 100 hours, and work 100"),
    ):
        if count := int((which & kept).sum()):
            notes.append(f"{table.path.name}: the people of {counted(count, 'row')} have {what}.")
    return np.minimum(hours, MAX_HOURS)


def _left_out(table: Table, reasons: Mapping[str, Bools]) -> tuple[dict[str, int], list[str]]:
    """How many rows each reason is the first for, and notes that say which."""
    rows, gone = np.array(table.rows), np.zeros(len(table.rows), dtype=bool)
    dropped: dict[str, list[int]] = {}
    for why, which in reasons.items():
        dropped[why], gone = rows[which & ~gone].tolist(), gone | which
    dropped = {why: found for why, found in (dropped | {"a total": table.totals}).items() if found}
    notes = [
        f"{table.path.name}: left out {counted(len(found), 'row')} with {why} (row "
        f"{', '.join(map(str, found[:5]))}{', ...' if len(found) > 5 else ''})."
        for why, found in dropped.items()
    ]
    return {why: len(found) for why, found in dropped.items()}, notes


def read_people(
    path: Path, titles: Mapping[int, str], how: TableSettings = _AS_IT_IS, low_income: float = 0
) -> People:
    """Everyone with a positive income and weight. `titles` names the Bureau's occupation codes.

    If nearly everyone earns less than `low_income`, `how` must say for what period.
    """
    table = read_table(path, wanted_columns(how))
    remarks = checked_columns(table, how)
    amount, weight = numbers(table, "income", money=True), _optional(table, "weight", 1)
    currency, is_foreign = pay.one_currency(table, amount > 0, how.currency)
    codes = pay.missing_codes(table, amount[~is_foreign], how.missing_codes, remarks)
    reasons: dict[str, Bools] = {
        "no income given": np.isnan(amount),
        f"a code for missing, {' or '.join(f'{code:.15g}' for code in codes)}": np.isin(
            amount, codes
        ),
        "zero or negative income": amount <= 0,
        "another currency": is_foreign,
        "zero weight": weight == 0,
    }
    kept: Bools = ~np.any(list(reasons.values()), axis=0)
    age = _ages(table, remarks)
    no_weight = (
        "is not a weight. Give every row a weight of 0 or more, or name another column in "
        'population.weight_column, or "" for none.'
    )
    for name, wrong, cause in (
        ("income", amount > 1e15, "is too large to be an income."),
        ("weight", ~((weight >= 0) & (weight <= 1e15)), no_weight),
        ("age", (age < 0) | (age > 120), "is not an age from 0 to 120."),
    ):
        if (wrong & kept).any():
            raise table.refuse(name, int((wrong & kept).argmax()), cause)
    if not kept.any():
        raise InputError(
            f"{path} has no row with a positive income in '{table.columns['income'].header}'."
        )
    pay.require_own_incomes(table, amount[kept], weight[kept])
    hours = _hours(table, kept, remarks)
    income = pay.yearly(table, np.where(kept, amount, np.nan), hours, how, low_income, remarks)
    adjustment = np.nan_to_num(_optional(table, "adjinc", 1e6), nan=1e6)
    # The Bureau writes ADJINC with six implied decimals; its web interface writes them out.
    income = np.where(adjustment > 10, income * adjustment / 1e6, income * adjustment)
    left_out, notes = _left_out(table, reasons)
    used = {name: column.header for name, column in table.columns.items()}
    ignored = [header for header in table.headers if header not in used.values()]
    uses = ", ".join(f"'{header}' as {name}" for name, header in used.items())
    unused = f"ignored {listed(ignored)}" if ignored else "ignored no column"
    account = f"{path.name}: used {uses}, and {unused}."
    is_as_expected = not ignored and all(name == header.lower() for name, header in used.items())
    notes += remarks if is_as_expected else [*remarks, account]
    columns = {
        "income": income,
        "weight": weight,
        "hours": hours,
        "age": np.floor(age),
        "sex": _sexes(table),
    }
    frame = pd.DataFrame(
        columns | _occupations(table, titles) | {"persona": _text(table, "persona")}, copy=False
    )
    return People(
        frame.iloc[np.flatnonzero(kept)].reset_index(drop=True),
        "weight" in table.columns,
        used,
        ignored,
        account,
        currency,
        left_out,
        notes,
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
    codes, titles = numbers(table, "code"), _text(table, "title")
    return {
        int(code): (title[4:] if title[3:4] == "-" else title).lower()
        for code, title in zip(codes.tolist(), titles.tolist(), strict=True)
        if code == code
    }
