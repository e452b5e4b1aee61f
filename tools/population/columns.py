"""What surveys and payrolls call their columns."""

import re

from ..errors import InputError
from ..io.cells import labels
from ..io.headers import Names, Wanted, plain, short_with, words
from ..io.periods import period_in
from ..io.tables import Table
from ..settings import TableSettings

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
_PAYDAYS = {"1", "4", "12", "13", "24", "26", "52"}


def wanted_columns(how: TableSettings) -> Names:
    """The columns of a table of people. The user's names go before the known ones."""

    def advice(key: str) -> str:
        return f"Name the one to use in population.{key}_column."

    return {
        "income": Wanted(
            _INCOME,
            _NO_INCOME,
            how.income_column,
            advice("income"),
        ),
        "weight": Wanted(_WEIGHT, _OF_A_BODY, how.weight_column, advice("weight")),
        "hours": Wanted(_HOURS, r"annual|year|month|da(y|ily)", how.hours_column, advice("hours")),
        "age": Wanted(["age|agep|age years", "a age"]),
        "sex": Wanted(["sex|gender", "a sex"], is_text=True),
        "occupation": Wanted(["occupation|occp|job|job title"], is_text=True),
        "adjinc": Wanted(["adjinc"]),
        "persona": Wanted(["persona"], is_text=True),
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
    }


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
            "implied decimals, and totals are then 100 times too large, though means are right."
        ]
    return []
