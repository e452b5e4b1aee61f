"""From a column of pay to yearly incomes: its codes for missing, its currency and its period."""

import re
from collections.abc import Sequence

import numpy as np

from ..arrays import Bools, Floats
from ..errors import InputError
from ..io.cells import currencies, currency_of, currency_sign, labels
from ..io.headers import plain, words
from ..io.periods import TIMES_A_YEAR, WEEKS_A_YEAR, PayPeriod, payments_a_year, period_in
from ..io.tables import Table, listed
from ..preferences import FULL_TIME
from ..settings import TableSettings

_LIKE_A_CODE = re.compile(r"9{2,}[6-9](\.9[6-9])?|9{6,}\d|99\.9[6-9]|7{6,}|8{6,}|10{8,}")
"""The last is a run of nines that single precision or an exponent has rounded up."""
_WITHOUT_CODES = ("pincp", "wagp", "pernp")
"""The Census Bureau leaves a missing income blank, so its nines are top codes."""
_WITH_CODES = ("inctot", "incwage", "incearn", "earnweek", "earnweek2", "hourwage", "hourwage2")
_YEARLY = (*_WITHOUT_CODES, *_WITH_CODES[:3], "ptotval", "pearnval", "wsal val", "e00200")
_ADJECTIVES = {"day": "daily", "fortnight": "fortnightly"}
_CURRENCY_NAMES = {"US DOLLAR": "USD", "U S DOLLAR": "USD", "EURO": "EUR", "POUND STERLING": "GBP"}
_CONVERTED = re.compile(r"(usd|eur|gbp|dollars|euros)\b|(?<!not.)(?<!un)converted|[$£€]")
_MAX_MEAN_INCOME = 1e6
_MIN_JUDGED = 5
"""Fewer incomes leave a doubt about their period, and no certainty."""


def _is_code(value: float, count: int, incomes: Floats, highest: float, header: str) -> bool:
    """A code lies beyond every real income. A top code has real incomes just below it."""
    if str(value).startswith("1"):
        return value > 20 * highest > 0
    if header in _WITH_CODES and (value >= 999_990 or value % 1):
        return True
    if value < highest:
        return value >= 999_990 and count >= max(2, len(incomes) / 100)
    if value < 999_990:
        return value > 3 * highest > 0
    return set(f"{value:.0f}") != {"9"} or value > 1.25 * highest


def missing_codes(
    table: Table, incomes: Floats, given: Sequence[float] | None, remarks: list[str]
) -> list[float]:
    """The values among these incomes that stand for "missing" or "not in universe"."""
    header = plain(table.columns["income"].header)
    values, counts = np.unique(incomes[~np.isnan(incomes)], return_counts=True)
    if given is not None or header in _WITHOUT_CODES:
        return [code for code in given or () if code in values]
    is_like = np.array([bool(_LIKE_A_CODE.fullmatch(f"{x:.15g}")) for x in values.tolist()], bool)
    highest, codes = float(values[~is_like].max(initial=0)), list[float]()
    for value, count in zip(values[is_like].tolist(), counts[is_like].tolist(), strict=True):
        if _is_code(value, count, incomes, highest, header):
            codes.append(value)
        elif value > highest or value >= 999_990:
            remarks.append(
                f"{table.path.name}: {value:.15g} was kept as a top-coded income. If it stands for "
                "none, list it in population.missing_codes."
            )
    return codes


def _sign_of(label: str) -> str:
    """A survey may spell a currency out, with or without its code: "EUR European Euro"."""
    spelt = words(label).upper()
    if code := re.fullmatch(r"([A-Z]{3})\s.*", label):
        return currency_sign(code[1])
    return currency_sign(_CURRENCY_NAMES.get(spelt.removesuffix("S"), spelt) or label)


def one_currency(table: Table, has_pay: Bools, chosen: str | None) -> tuple[str | None, Bools]:
    """The incomes' currency if it is known, and the rows that are in another than the chosen."""
    income = table.columns["income"]
    if _CONVERTED.search(income.header.lower()):
        # It has been converted, whatever the pay was in.
        table.columns.pop("currency", None)
    source = "currency" if "currency" in table.columns else "income"
    column = table.columns[source]
    if source == "currency":
        named = [_sign_of(label) for label in labels(table, source)]
    else:
        named = currencies(table, source)
    signs = np.array(named, dtype=object)[column.index()]
    paid_in: list[str] = sorted(set(signs[has_pay].tolist()) - {""})
    spelt = dict(zip(named, column.distinct, strict=True)) if source == "currency" else {}
    shown = listed([spelt.get(sign, sign).strip() for sign in paid_in])
    if chosen is None and len(paid_in) > 1:
        raise InputError(
            f"{table.path}: the column '{column.header}' has several currencies ({shown}), and no "
            "exchange rate is known. Set population.currency to keep the rows of one, or name a "
            "column of converted pay in population.income_column."
        )
    if chosen is None:
        return currency_of(table, "income") or next(iter(paid_in), None), np.zeros_like(has_pay)
    sign = _sign_of(chosen.strip())
    if paid_in and sign not in paid_in:
        raise InputError(f"population.currency is '{chosen}', but {table.path} has only {shown}.")
    return sign, (signs != sign) & bool(paid_in)


def require_own_incomes(table: Table, amounts: Floats, weights: Floats) -> None:
    """A tax office's table by band may give each band's total, where a person's income is due."""
    if "weight" not in table.columns or len(amounts) < 3:
        return
    income, weight = (table.columns[name].header for name in ("income", "weight"))
    counts_returns = re.search("returns|filers|taxpayers|n1", words(weight))
    if counts_returns and float(np.average(amounts, weights=weights)) > _MAX_MEAN_INCOME:
        is_mean = re.search(r"average|avg|mean|median|\bper\b", words(income))
        if not is_mean and (np.diff(amounts) < 0).any() and (np.diff(amounts / weights) > 0).all():
            raise InputError(
                f"{table.path}: '{income}' looks like each band's total. Add a column with that "
                f"divided by '{weight}', and name it in population.income_column."
            )


def _not_yearly(table: Table, period: PayPeriod, why: str) -> InputError:
    return InputError(
        f"{table.path}: the pay in '{table.columns['income'].header}' looks "
        f"{_ADJECTIVES.get(period, f'{period}ly')} ({why}), and incomes are yearly here. Set "
        f"population.pay_period to {period}, or to whichever is right of hour, day, week, "
        "fortnight, month and year. If it is in thousands, set population.income_column to "
        f'"{table.columns["income"].header} * 1000".'
    )


def _is_too_low(amounts: Floats, low_income: float) -> bool:
    middle, high = np.nanquantile(amounts, [0.5, 0.9]).tolist()
    return middle < 0.6 * low_income and high < low_income


def _payments(table: Table) -> Floats:
    """For each row, as `payments_a_year` gives it, with NaN for None."""
    by_label = np.array(list(map(payments_a_year, labels(table, "pay period"))), dtype=float)
    return by_label[table.columns["pay period"].index()]


def _require_yearly(
    table: Table, amounts: Floats, low_income: float, is_scaled: bool, doubts: list[str]
) -> None:
    """The header of a column that the user has scaled no longer tells its period."""
    header = table.columns["income"].header
    if (named := period_in(header)) == "year" or plain(header) in _YEARLY:
        if _is_too_low(amounts, low_income / 10):
            doubts.append(
                f"The median of '{header}' is only {np.nanmedian(amounts):,g}. If it is in "
                f'thousands, set population.income_column to "{header} * 1000". If it is in '
                "logarithms, convert it. If it is right, set population.pay_period to year."
            )
        return
    if named and not is_scaled:
        raise _not_yearly(table, named, "by its header")
    if "pay period" in table.columns:
        column = table.columns["pay period"]
        short = amounts[(np.nan_to_num(_payments(table), nan=1) != 1) & ~np.isnan(amounts)]
        # A yearly salary may well be paid out monthly.
        if len(short) and _is_too_low(short, low_income):
            raise InputError(
                f"{table.path}: by the column '{column.header}', some pay in '{header}' is not "
                "yearly. Set population.pay_period to column, which converts each row by that."
            )
    if not _is_too_low(amounts, low_income):
        return
    middle = float(np.nanmedian(amounts))
    ratio = middle / low_income
    guess = "hour" if ratio < 0.012 else "week" if ratio < 0.12 else "month"
    error = _not_yearly(table, guess, f"its median is {round(middle, 2):,g}")
    if (~np.isnan(amounts)).sum() >= _MIN_JUDGED or re.search("wage|pay", plain(header)):
        raise error
    doubts.append(str(error).replace(f"{table.path}: the", "The"))


def yearly(
    table: Table,
    amounts: Floats,
    hours: Floats,
    how: TableSettings,
    low_income: float,
    is_scaled: bool,
    remarks: list[str],
    doubts: list[str],
) -> Floats:
    """Each row's pay for a year. `amounts` is NaN in the rows that are left out."""
    if how.pay_period is None:
        _require_yearly(table, amounts, low_income, is_scaled, doubts)
    if how.pay_period != "column":
        table.columns.pop("pay period", None)
    if how.pay_period in (None, "year"):
        return amounts
    hours_a_year = WEEKS_A_YEAR * np.nan_to_num(hours, nan=FULL_TIME)
    by_hour = f"its weekly hours and {WEEKS_A_YEAR} weeks"
    if how.pay_period != "column":
        is_hourly = how.pay_period == "hour"
        times = hours_a_year if is_hourly else TIMES_A_YEAR[how.pay_period]
        remarks.append(
            f"{table.path.name}: pay was multiplied by {by_hour if is_hourly else times}."
        )
        return amounts * times
    if "pay period" not in table.columns:
        raise InputError(
            f"population.pay_period is column, but {table.path} has no column 'pay period' with "
            "words such as hourly and annual."
        )
    times = _payments(table)
    if (unknown := np.isnan(times) & ~np.isnan(amounts)).any():
        raise table.refuse(
            "pay period", int(unknown.argmax()), "names no clear period, such as weekly."
        )
    return amounts * np.where(times == 0, hours_a_year, times)
