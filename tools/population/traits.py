"""The columns that only feed personas. What cannot be used in them is left out, with a note."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping
from unicodedata import normalize

import numpy as np

from ..arrays import Bools, Floats, pd
from ..errors import counted
from ..io.cells import labels, numbers
from ..io.tables import Table

MAX_PERSONA = 4_000
MAX_LABEL = 200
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


def without_codes(values: Floats) -> Floats:
    """Surveys write an unknown age or number of hours as 997 to 999, or below 0."""
    is_code = np.isin(values, (996, 997, 998, 999, 9998, 9999, *range(-9, 0), -99, -999))
    return np.where(is_code, np.nan, values)


class Traits:
    """It reads those columns of one table, and adds to `notes`."""

    def __init__(self, table: Table, kept: Bools, notes: list[str]) -> None:
        self._table, self._kept, self._notes = table, kept, notes

    def _note(self, name: str, unusable: Bools, why: str) -> None:
        if count := int((unusable := unusable & self._kept).sum()):
            table = self._table
            self._notes.append(
                f"{table.path.name}: '{table.columns[name].header}' is left out of personas in "
                f"{counted(count, 'row')}, such as row {table.rows[int(unusable.argmax())]}, where "
                f"it {why}."
            )

    def _by_row(self, name: str, of_each_label: list[bool]) -> Bools:
        return np.array(of_each_label)[self._table.columns[name].index()]

    def _text(self, name: str, values: list[str] | None = None) -> pd.Categorical[str]:
        table = self._table
        if name not in table.columns:
            return pd.Categorical([""]).take(np.zeros(len(table.rows), dtype=np.int8))
        values = labels(table, name) if values is None else values
        limit = MAX_PERSONA if name == "persona" else MAX_LABEL
        is_long = self._by_row(name, [len(value) > limit for value in values])
        self._note(name, is_long, f"is longer than the limit of {limit:,} characters")
        short = ["" if len(value) > limit else value for value in values]
        return pd.Categorical(short).take(table.columns[name].index())

    def _ages(self) -> Floats:
        if "age" not in (table := self._table).columns:
            return np.full(len(table.rows), np.nan)
        given = numbers(table, "age", lenient=True)
        age = without_codes(given)
        is_text = np.isnan(given) & self._by_row("age", list(map(bool, labels(table, "age"))))
        unusable = is_text | (age < 0) | (age > 120)
        self._note("age", unusable, "is not an age in years")
        return np.where(unusable, np.nan, np.floor(age))

    def _sexes(self) -> pd.Categorical[str]:
        if "sex" not in self._table.columns:
            return self._text("sex")
        cells = [
            normalize("NFKC", cell).lower().removesuffix(".0").rstrip(".")
            for cell in labels(self._table, "sex")
        ]
        if "0" in cells:
            why = "could mean either. Write words, or 1 for male and 2 for female"
            self._note("sex", self._by_row("sex", [cell.isdecimal() for cell in cells]), why)
            cells = ["" if cell.isdecimal() else cell for cell in cells]
        return self._text("sex", [_SEXES.get(cell, cell) for cell in cells])

    def _occupations(self, titles: Mapping[int, str]) -> dict[str, object]:
        column = self._table.columns.get("occupation")
        if column is None or column.header.lower() != "occp":
            named = self._text("occupation")
            return {"occupation": named, "occupation_group": named, "occupation_code": 0}
        given = numbers(self._table, "occupation", lenient=True)
        by_row = np.where((given > 0) & (given < 1e5), given, 0).astype(np.int32)
        codes = np.zeros(len(column.distinct), dtype=int)
        codes[column.index()] = by_row
        starts, names = list(_GROUPS), ["", *_GROUPS.values()]
        groups = [names[bisect_right(starts, code)] for code in codes.tolist()]
        named = [
            group and titles.get(code, group)
            for code, group in zip(codes.tolist(), groups, strict=True)
        ]
        return {
            "occupation": self._text("occupation", named),
            "occupation_group": self._text("occupation", groups),
            "occupation_code": by_row,
        }

    def columns(self, titles: Mapping[int, str]) -> dict[str, object]:
        """Age, sex, occupation with its group and code, and persona."""
        first: dict[str, object] = {"age": self._ages(), "sex": self._sexes()}
        return first | self._occupations(titles) | {"persona": self._text("persona")}
