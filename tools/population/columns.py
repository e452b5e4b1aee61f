"""What surveys and payrolls call their columns."""

import re

from ..errors import InputError
from ..io.cells import labels
from ..io.headers import Names, Wanted, plain, short_with, words
from ..io.periods import period_in
from ..io.tables import Table
from ..settings import TableSettings

_INCOME = (
    "income|pincp|earnings|salary|wage|wages",
    short_with("income|earnings|salary"),
    # IPUMS, the CPS's own files and Tax-Calculator: first all income, then pay alone.
    "inctot|incwage|incearn|ptotval|agi|c00100",
    "pernp|pearnval",
    "wagp|wsal val|e00200",
    short_with("wages?|pay|compensation") + "|earn|earnweek2?|hourwage2?|ahe",
    r"[a-z]*(income|earnings|salary|wages?|pay)|(hourly|daily) rate",
)
_WEIGHT = (
    "weights?|pwgtp",
    short_with("weight"),
    # An extract often has several. The income supplement's goes before the monthly survey's, and
    # a person's before a household's.
    "asecwt|marsupwt|wtsupp",
    "perwt|s006|finalwgt|wtfinl|a fnlwgt|fnlwgt|pwsswgt|wpfinwgt|finalwt|pweight",
    r"((number|num|no|count) (of )?|n )?(tax )?(returns|filers|taxpayers)|(return|filer) count|n1",
    r"(number|num|no|count) of (people|persons|workers|employees|individuals)|count|freq|headcount",
    "hhwt|asecwth|hwtfinl|wgtp|hsup wgt",
    r"(\w+ )?[a-z]*(wt|wgt|wght|weights?)|frequency",
)
_OF_A_BODY = (
    r"\b(kgs?|kilo\w*|lbs?|pounds?|g|grams?|oz|ounces?|stones?|tons?|tonnes?|bmi|loss|gain)\b"
    r"|body|birth|baby|overweight|underweight|\bb(wt|wght|weight)\b|\brep(licate|wt)"
)
_HOURS = (
    "hours|weekly hours|hours per week|hours a week|hours worked",
    "uhrsworkly|wkhp|hrswk",
    "uhrswork|uhrsworkt|hrs work|pehruslt|a uslhrs",
    "uhrswork1|pehrusl1",
    "ahrsworkt|hrswork1|hrs1|pehractt|a hrs1",
    r"((usual|weekly|work|working|paid|average|avg) ?)*(hours|hrs)( ?(worked|work|per|a|week|wk))*",
)


def wanted_columns(how: TableSettings) -> Names:
    """The columns of a table of people. The user's names go before the known ones."""

    def advice(key: str) -> str:
        return f"Name the one to use in population.{key}_column."

    return {
        "income": Wanted(
            _INCOME,
            r"\b(currency|period|frequency|basis|type|unit)\b",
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
            ],
            is_text=True,
        ),
        "pay period": Wanted(
            [
                f"(pay|salary|wage|rate) ?{word}"
                for word in ("basis", "unit", "period", "frequency", "type")
            ]
            + ["per|period|unit of pay"],
            is_text=True,
        ),
    }


def checked_columns(table: Table, how: TableSettings) -> list[str]:
    """Drop the columns whose cells belie their header. Returns remarks on those that stay."""
    if "pay period" in table.columns and not any(map(period_in, labels(table, "pay period"))):
        del table.columns["pay period"]
    if "weight" not in table.columns or how.weight_column:
        return []
    header = table.columns["weight"].header
    if plain(header) in ("frequency", "freq") and not re.search(r"\d", labels(table, "weight")[0]):
        del table.columns["weight"]  # how often pay comes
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
