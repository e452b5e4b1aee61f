"""A table of people: survey microdata as the Census Bureau ships it, or a user's own."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..errors import InputError, counted
from ..io.cells import currency_of, labels, numbers
from ..io.tables import Table, read_table
from ..preferences import MAX_HOURS

MAX_PERSONA = 4_000
MAX_LABEL = 200

_COLUMNS = {
    "income": [
        "income",
        "pincp",
        "earnings",
        "salary",
        "wage",
        "wages",
        "*income",
        "*earnings",
        "*salary",
    ],
    "weight": ["weight", "weights", "pwgtp", "*weight"],
    "age": ["age", "agep", "age years"],
    "sex": ["sex", "gender"],
    "occupation": ["occupation", "occp", "job", "job title"],
    "adjinc": ["adjinc"],
    "hours": ["hours", "weekly hours", "hours per week", "hours a week", "hours worked"],
    "persona": ["persona"],
}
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
    income_column: str
    currency: str | None
    left_out: dict[str, int]
    notes: list[str]


def _text(table: Table, name: str, values: list[str] | None = None) -> "pd.Categorical[str]":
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


def _sexes(table: Table) -> "pd.Categorical[str]":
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


def read_people(path: Path, titles: Mapping[int, str], income_column: str | None = None) -> People:
    """Everyone with a positive income and weight. `titles` names the Bureau's occupation codes."""
    names = dict(_COLUMNS)
    if income_column:
        names["income"] = [income_column]
    table = read_table(
        path, names, "Name the one to use 'income', or give `population fit` its --income option."
    )

    def optional(name: str, default: float) -> Floats:
        return numbers(table, name) if name in table.columns else np.full(len(table.rows), default)

    income = numbers(table, "income", money=True) * np.nan_to_num(optional("adjinc", 1e6), nan=1e6)
    # The Bureau writes ADJINC with six implied decimals; its web interface writes them out.
    income = np.where(optional("adjinc", 1e6) > 10, income / 1e6, income)
    weight = optional("weight", 1)
    hours = optional("hours", np.nan)
    age = optional("age", np.nan)
    reasons: dict[str, Bools] = {
        "no income given": np.isnan(income),
        "zero or negative income": income <= 0,
        "zero weight": (income > 0) & (weight == 0),
    }
    kept = (income > 0) & (weight != 0)
    for name, wrong, cause in (
        ("income", income > 1e15, "is too large to be an income."),
        ("weight", ~(weight >= 0), "is not a weight. Give every row a weight of 0 or more."),
        ("hours", (hours <= 0) | (hours > MAX_HOURS), "is not weekly hours above 0 and up to 100."),
        ("age", (age < 0) | (age > 120), "is not an age from 0 to 120."),
    ):
        if (wrong & kept).any():
            raise table.refuse(name, int((wrong & kept).argmax()), cause)
    if not kept.any():
        raise InputError(
            f"{path} has no row with a positive income in '{table.columns['income'].header}'."
        )
    rows = np.array(table.rows)
    dropped = {why: rows[which] for why, which in reasons.items()} | {
        "a total": np.array(table.totals)
    }
    dropped = {why: found for why, found in dropped.items() if len(found)}
    notes = [
        f"{path.name}: left out {counted(len(found), 'row')} with {why} (row "
        f"{', '.join(map(str, found[:5]))}{', ...' if len(found) > 5 else ''})."
        for why, found in dropped.items()
    ]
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
        table.columns["income"].header,
        currency_of(table, "income") if len(table.columns["income"].distinct) < 100_000 else None,
        {why: len(found) for why, found in dropped.items()},
        notes,
    )


def read_occupation_titles(path: Path) -> dict[int, str]:
    """The Bureau's list of OCCP codes and titles, without the group prefix of each title."""
    table = read_table(path, {"code": ["occp", "code"], "title": ["title", "label", "description"]})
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
