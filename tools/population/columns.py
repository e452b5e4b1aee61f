"""What surveys and payrolls call their columns, and which of their rows are meant."""

import json
import re

import numpy as np

from ..arrays import Bools
from ..errors import InputError
from ..io.cells import labels, numbers
from ..io.headers import Names, Wanted, plain, scaling, short_with, words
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
    r"|average|mean|adjusted|earnings|salary|wages?|pay|rate) ?)+"
)
"""A header of these words alone leaves no doubt."""
_STATUSES = "filing statuses"
_MIXED = {
    "years": Wanted(
        ["(survey |tax |income |data )?year|flpdyr|hryear4|survyear"],
        is_needed=False,
        is_shared=True,
    ),
    "quarters": Wanted(["(survey )?(quarter|qtr)"], is_needed=False, is_shared=True),
    "months": Wanted(
        ["(survey )?month|hrmonth|intmonth|survmnth"], is_needed=False, is_shared=True
    ),
    _STATUSES: Wanted(
        ["(tax )?(filing|filer) ?(status|type)|mars|filestat"], is_needed=False, is_shared=True
    ),
}
"""The columns that should have one value, since one schedule applies to all the rows."""
_IMPLIED_DECIMALS = ("s006", "marsupwt", "a fnlwgt")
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
            is_text=any(isinstance(item, str) for item in _listed(value)),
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
    spelt = {" ".join(str(item).casefold().split()) for item in wanted}
    by_text = np.array([cell.casefold() in spelt for cell in labels(table, key)])
    figures = [float(item) for item in wanted if not isinstance(item, str)]
    return by_text[table.columns[key].index()] | np.isin(numbers(table, key, lenient=True), figures)


def chosen_rows(table: Table, how: TableSettings) -> tuple[Table, list[str]]:
    """The rows that `population.where` keeps, and the headers that it went by."""
    headers = list[str]()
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
    return table, headers


def _as_toml(text: str) -> str:
    return text if re.fullmatch(r"[1-9]\d*|0", text) else json.dumps(text[:60])


def _several(table: Table, key: str, values: list[str], harm: str) -> str:
    header = table.columns[key].header
    name = header if re.fullmatch(r"[\w-]+", header, re.ASCII) else json.dumps(header)
    return (
        f"'{header}' has several {key} ({listed(values)}), {harm}. Keep one with population.where, "
        f"as in {{{name} = {_as_toml(values[-1])}}}, or list there all that you mean."
    )


def mixtures(table: Table, how: TableSettings, filters: list[str], remarks: list[str]) -> list[str]:
    """Doubts about rows of several periods or filing statuses. It drops those columns."""
    labelled = {
        key: sorted(set(labels(table, key)) - {""})
        for key in _MIXED
        if key in table.columns and table.columns[key].header not in filters
    }
    mixed = {key: values for key, values in labelled.items() if len(values) > 1}
    is_a_year = re.compile(r"^\d\d?$|(?<!\d)(19|20)\d\d(\d\d){0,2}(?!\d)").search
    if not any(map(is_a_year, mixed.get("years", ()))):
        mixed.pop("years", None)  # such as "income year", with a year's income in it
    weight, doubts = table.columns.get("weight"), list[str]()
    divisor = 1 / scaling(how.weight_column, weight.header) if weight else 1
    decimals = 100 if weight and plain(weight.header) in _IMPLIED_DECIMALS else 1
    if periods := [key for key in mixed if key != _STATUSES]:
        count = np.unique([table.columns[key].index() for key in periods], axis=1).shape[1]
        if not np.isclose(divisor, [count, count * decimals], rtol=0.01).any():
            harm = "so each person would be counted once for each"
            doubts += [_several(table, key, mixed[key], harm) for key in periods]
            if weight:
                pooled = f"{weight.header} / {count * decimals}"
                doubts.append(f'To pool them, set population.weight_column to "{pooled}".')
    if _STATUSES in mixed:
        text = _several(table, _STATUSES, mixed[_STATUSES], "but one schedule applies to all")
        # Whoever scales the weight of Tax-Calculator's file takes its tax units as they are.
        if decimals > 1 and divisor != 1 and plain(table.columns[_STATUSES].header) == "mars":
            remarks.append(f"{table.path.name}: {text}")
        else:
            doubts.append(text)
    for key in _MIXED:
        table.columns.pop(key, None)
    return doubts


def guesses(table: Table, how: TableSettings, ignored: list[str], remarks: list[str]) -> list[str]:
    """Doubts about an income that was only guessed, and about a survey's weight."""
    header, doubts = table.columns["income"].header, list[str]()
    is_a_surveys = re.fullmatch("|".join(("pincp", *_INCOME[2:5])), plain(header))
    is_plain = re.fullmatch(f"{_PLAINLY_INCOME}|earn|earnweek2?|hourwage2?|ahe", plain(header))
    if not (how.income_column or is_a_surveys or is_plain):
        doubts.append(
            f"'{header}' may be the income, but only part of its name says so. Name each person's "
            f"own earnings in population.income_column. It has {listed(table.headers)}."
        )
    if "weight" not in table.columns:
        # A payroll has many columns too, but a survey's have codes for names.
        coded = [name for name in ignored if re.search(r"\d", name)] if is_plain else ignored
        advice = 'Name it in population.weight_column, or else set that to "".'
        if how.weight_column is None and len(coded) >= _MANY_COLUMNS:
            doubts.append(f"It looks like a survey, but no weight was found. {advice}")
        elif how.weight_column is None and (is_a_surveys or len(ignored) >= _MANY_COLUMNS):
            remarks.append(
                f"{table.path.name}: each row counts as one person. Has it a weight? {advice}"
            )
    elif plain(name := table.columns["weight"].header) in _IMPLIED_DECIMALS and (
        not how.weight_column
    ):
        doubts.append(
            f"In some files '{name}' has two implied decimals, which would make totals 100 times "
            f'too large. Set population.weight_column to "{name} / 100" if so, or to "{name}".'
        )
    return doubts


def _is_no_weight(header: str, cells: set[str]) -> bool:
    """For a header that only may be a weight's, whether the cells show that it is not."""
    if header in ("frequency", "freq") and cells <= _PAYDAYS and cells - {"1", "4"}:
        return True
    if header == "returns":  # on an investment
        return any(re.match(r"-|0?[.,]\d", cell) for cell in cells)
    is_sure = re.search(r"\bweights?\b|pwgtp", header)
    return not is_sure and not any(re.search(r"\d", cell) for cell in cells)


def check_columns(table: Table, how: TableSettings) -> None:
    """Drop the columns whose cells belie their header."""
    if "pay period" in table.columns and not any(map(period_in, labels(table, "pay period"))):
        del table.columns["pay period"]
    if "weight" not in table.columns or how.weight_column:
        return
    header = table.columns["weight"].header
    cells = set(labels(table, "weight")) - {""}
    if plain(header) in ("frequency", "freq") and any(map(period_in, cells)):
        table.columns.setdefault("pay period", table.columns.pop("weight"))
        return
    if _is_no_weight(plain(header), cells):
        del table.columns["weight"]
        return
    body = [header for header in table.headers if re.search(r"\b(height|bmi)\b", words(header))]
    if body and plain(header) in ("weight", "wt"):
        raise InputError(
            f"{table.path}: beside '{body[0]}', the column '{header}' may be a body's weight. Set "
            f'population.weight_column to "" if so, or to "{header}" if it is a survey\'s.'
        )
