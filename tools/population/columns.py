"""What surveys and payrolls call their columns, and which of their rows are meant."""

import json
import re

import numpy as np

from ..arrays import Bools
from ..errors import InputError
from ..io.cells import labels, numbers
from ..io.headers import Names, Wanted, plain, short_with, words
from ..io.periods import period_in
from ..io.tables import Table, listed
from ..settings import Cell, TableSettings

_ANOTHERS = r"household|hh|family|spouses?|partners?|parents?|other|interest|rental|dividends?"
_OWN = rf"(?!.*\b({_ANOTHERS})\b)"
"""It keeps a pattern from a header that is about someone else, or about a side income."""
_INCOME = (
    "income|pincp|earnings|salary|wage|wages",
    _OWN + short_with("income|earnings|salary"),
    # IPUMS, the CPS's own files and Tax-Calculator: first all income, then pay alone.
    "inctot|incwage|incearn|ptotval|agi|c00100",
    "pernp|pearnval",
    "wagp|wsal val|e00200",
    _OWN + short_with("wages?|pay|compensation") + "|earn|earnweek2?|hourwage2?|ahe",
    short_with("income|earnings|salary|wages?|pay|compensation"),
    r"[a-z]*(income|earnings|salary|wages?|pay)|(hourly|daily) rate",
)
_NO_INCOME = (
    r"\b(currency|period|frequency|basis|type|unit)\b|^(income|salary|pay) (tax|year)$"
    r"|\bor hourly\b"
)
_WEIGHT = (
    "weights?|pwgtp",
    _OWN + short_with("weight"),
    # An extract often has several. The income supplement's goes before the monthly survey's, and
    # a person's before a household's.
    "asecwt|marsupwt|wtsupp",
    "earnwt|orgwgt|pworwgt",
    r"perwt(\d\df)?|s006|finalwgt|wtfinl|a fnlwgt|fnlwgt|pwsswgt|wpfinwgt|finalwt|pweight",
    r"((person|pers|final|sample|survey) ?)?(wt|wgt|wght)( ?final)?|wtssall|pwt\d*|weight\d",
    r"((number|num|no|count) (of )?|n )?(tax )?(returns|filers|taxpayers)( filed)?"
    r"|(return|filer) count|n1",
    r"(number|num|no|count) of (people|persons|workers|employees|individuals|households|tax units)"
    r"|count|freq|headcount",
    "hhwt|asecwth|hwtfinl|wgtp|hsup wgt",
    short_with("weight"),
    r"(\w+ )?[a-z]*(wt|wgt|wght|weights?)|frequency",
)
_OF_A_BODY = (
    r"\b(kgs?|kilo\w*|lbs?|pounds?|g|grams?|oz|ounces?|stones?|tons?|tonnes?|bmi|loss|gain)\b"
    r"|body|birth|baby|overweight|underweight|\bb(wt|wght|weight)\b|\brep(licate|wt)"
    r"|bmxwt|\b(net|gross) weight"
)
_HOURS = (
    "hours|weekly hours|hours per week|hours a week|hours worked",
    "uhrsworkly|wkhp|hrswk",
    "uhrswork|uhrsworkt|hrs work|pehruslt|a uslhrs|uhourse?",
    "uhrswork1|pehrusl1",
    "ahrsworkt|hrswork1|hrs1|pehractt|a hrs1|hourslw",
    r"((usual|weekly|work|working|paid|average|avg|standard|typical) ?)*(hours|hrs)"
    r"( ?(worked|work|per|a|last|week|wk))*",
)
_PLAINLY_INCOME = (
    r"((annual|annually|yearly|year|monthly|month|weekly|week|daily|day|hourly|hour|per|a|in|gross"
    r"|base|total|personal|own|labou?r|earned|taxable|usd|eur|gbp|dollars|euros|\d{4}|income"
    r"|earnings|salary|wages?|pay|rate) ?)+"
)
"""A header of these words alone leaves no doubt."""
_MIXED = {
    "years": Wanted(["(survey |tax |income |data )?year|flpdyr"], is_needed=False, is_shared=True),
    "filing statuses": Wanted(
        ["(tax )?(filing|filer) ?(status|type)|mars|filestat"], is_needed=False, is_shared=True
    ),
}
"""The columns that should have one value, since one schedule applies to all the rows."""
_MANY_COLUMNS = 3
"""A table with so many unused columns is taken to be a survey's."""
_PLAIN_LAYOUT = "Or type a table with a row a person:\nincome,weight\n30000,120\n52000,95"
_PAYDAYS = {"1", "4", "12", "13", "24", "26", "52"}


def wanted_columns(how: TableSettings) -> Names:
    """The columns of a table of people. The user's names go before the known ones."""

    def advice(key: str) -> str:
        return f"Name the one to use in population.{key}_column."

    filters = {
        f"where {header}": Wanted(
            named=header,
            advice="Correct population.where.",
            is_text=any(isinstance(each, str) for each in _listed(value)),
            is_shared=True,
        )
        for header, value in (how.where or {}).items()
    }
    return {
        "income": Wanted(
            _INCOME, _NO_INCOME, how.income_column, f"{advice('income')} {_PLAIN_LAYOUT}"
        ),
        "weight": Wanted(_WEIGHT, _OF_A_BODY, how.weight_column, advice("weight")),
        "hours": Wanted(_HOURS, r"annual|year|month|da(y|ily)", how.hours_column, advice("hours")),
        "age": Wanted(["age|agep|age years", "a age"], is_needed=False),
        "sex": Wanted(["sex|gender", "a sex"], is_text=True, is_needed=False),
        "occupation": Wanted(["occupation|occp|job|job title"], is_text=True, is_needed=False),
        "adjinc": Wanted(["adjinc"]),
        "persona": Wanted(["persona"], is_text=True, is_needed=False),
        "currency": Wanted(
            [
                "currency|ccy",
                "(salary|pay|income|wage) ?(currency|ccy)( code)?",
                "currency ?(code|symbol|iso)|curr",
                r"(?!.*\b(other|rate)\b).*currency.*",
            ],
            is_text=True,
        ),
        "pay period": Wanted(
            [
                f"(pay|salary|wage|rate) ?{word}"
                for word in ("basis", "unit", "period", "frequency", "type")
            ]
            + ["per|period|unit of pay", "(salary|hourly) or (salary|hourly)|compfreq|interval"],
            is_text=True,
        ),
        **_MIXED,
        **filters,
    }


def _listed(value: Cell | list[Cell]) -> list[Cell]:
    return value if isinstance(value, list) else [value]


def _matching(table: Table, key: str, wanted: list[Cell]) -> Bools:
    """The rows whose cell is one of these, as a number or in any letter case."""
    spelt = {" ".join(str(each).casefold().split()) for each in wanted}
    by_text = np.array([cell.casefold() in spelt for cell in labels(table, key)])
    figures = [float(each) for each in wanted if not isinstance(each, str)]
    return by_text[table.columns[key].index()] | np.isin(numbers(table, key, lenient=True), figures)


def chosen_rows(table: Table, how: TableSettings) -> tuple[Table, list[str], list[str]]:
    """The rows that `population.where` keeps, the headers that it went by, and remarks."""
    headers, remarks = list[str](), list[str]()
    for name, value in (how.where or {}).items():
        header = table.columns[key := f"where {name}"].header
        if not (kept := _matching(table, key, _listed(value))).any():
            raise InputError(
                f"population.where leaves no row of {table.path}: '{header}' is never {value!r:.80}"
                f"{' in the rows that are left' if headers else ''}. It has "
                f"{listed(sorted(set(labels(table, key))))}."
            )
        table = table.take(np.flatnonzero(kept))
        del table.columns[key]
        headers.append(header)
    for key in [key for key in _MIXED if key in table.columns]:
        found, header = sorted(set(labels(table, key)) - {""}), table.columns.pop(key).header
        if len(found) > 1 and header not in headers:
            name = header if re.fullmatch(r"[\w-]+", header, re.ASCII) else json.dumps(header)
            example = found[-1] if found[-1].isdecimal() else json.dumps(found[-1][:60])
            remarks.append(
                f"{table.path.name}: '{header}' has several {key} ({listed(found)}), and all are "
                "counted together, under one schedule. To keep one, set population.where, as in "
                f"{{{name} = {example}}}."
            )
    return table, headers, remarks


def doubts(table: Table, how: TableSettings, ignored: list[str]) -> list[str]:
    """Remarks on an income that was only guessed, and on a survey in which no weight was found."""
    header, remarks = table.columns["income"].header, list[str]()
    is_a_surveys = re.fullmatch("|".join(("pincp", *_INCOME[2:5])), plain(header))
    is_plain = re.fullmatch(f"{_PLAINLY_INCOME}|earn|earnweek2?|hourwage2?|ahe", plain(header))
    if not (how.income_column or is_a_surveys or is_plain):
        remarks.append(
            f"'{header}' was only guessed to be the income, from part of its name. If it is not "
            "each person's own, name the right one in population.income_column."
        )
    lacks_weight = "weight" not in table.columns and how.weight_column is None
    if lacks_weight and (is_a_surveys or len(ignored) >= _MANY_COLUMNS):
        remarks.append(
            "no weight was found, so each row counts as one person. If it is a survey, name its "
            'weight in population.weight_column, or else set that to "".'
        )
    return [f"{table.path.name}: {each}" for each in remarks]


def _is_no_weight(header: str, cells: set[str]) -> bool:
    """For a header that only may be a weight's, whether the cells show that it is not."""
    if header in ("frequency", "freq") and cells <= _PAYDAYS and cells - {"1", "4"}:
        return True
    if header == "returns":  # on an investment
        return any(re.match(r"-|0?[.,]\d", cell) for cell in cells)
    is_sure = re.search(r"\bweights?\b|pwgtp", header)
    return not is_sure and not any(re.search(r"\d", cell) for cell in cells)


def checked_columns(table: Table, how: TableSettings) -> list[str]:
    """Drop the columns whose cells belie their header. Returns remarks on those that stay."""
    if "pay period" in table.columns and not any(map(period_in, labels(table, "pay period"))):
        del table.columns["pay period"]
    if "weight" not in table.columns or how.weight_column:
        return []
    header = table.columns["weight"].header
    cells = set(labels(table, "weight")) - {""}
    if plain(header) in ("frequency", "freq") and any(map(period_in, cells)):
        table.columns.setdefault("pay period", table.columns.pop("weight"))
        return []
    if _is_no_weight(plain(header), cells):
        del table.columns["weight"]
        return []
    body = [each for each in table.headers if re.search(r"\b(height|bmi)\b", words(each))]
    if body and plain(header) in ("weight", "wt"):
        raise InputError(
            f"{table.path}: beside '{body[0]}', the column '{header}' may be a body's weight. Set "
            f'population.weight_column to "" if so, or to "{header}" if it is a survey\'s.'
        )
    if plain(header) in ("s006", "marsupwt", "a fnlwgt"):
        return [
            f"{table.path.name}: '{header}' is taken as it stands. In some files it has two "
            "implied decimals, and totals are then 100 times too large, though means are right. "
            f'If so, set population.weight_column to "{header} / 100".'
        ]
    return []
