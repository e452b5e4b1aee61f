"""A schedule out of a table, as a tax office or a data site publishes it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays import Bools, Floats
from ..errors import InputError
from ..settings import TaxSettings
from ..tax import LOWEST_RATE, tax_at_edges
from .bracket_text import Amount, Band, band_in, excess_over, has_several_rates, rate_in, scale_in
from .cells import currency_of, numbers
from .formats import Sheet
from .headers import scaling, without_scaling
from .periods import is_surely_yearly, payments_a_year, period_in
from .schedule_columns import (
    HEADERS,
    PLAIN_LAYOUT,
    Layout,
    layout_of,
    named_columns,
    named_layout,
    require_chosen,
    selected_rows,
    without_notes,
)
from .tables import Column, Table, read_table

_STEP = 1.0 + 1e-9
"""A bracket that ends at 15,000 may be followed by one that starts at 15,001."""
_NO_END = re.compile(r"9{7,}(\.9+)?|\d{10,}.*|.*e\+.*")
_NO_END_CELLS = ("0", "-1")
"""What data sets write for the end of the top bracket."""


def _is_no_end(end: float) -> bool:
    return bool(np.isnan(end) or _NO_END.fullmatch(f"{end:.15g}"))


def _refuse_any(table: Table, key: str, wrong: Bools, cause: str) -> None:
    if wrong.any():
        raise table.refuse(key, int(wrong.argmax()), cause)


def _numbers_in(table: Table, key: str, texts: Sequence[str], money: bool) -> Floats:
    """Numbers that were picked out of a column's cells, read as a column of their own would be."""
    column = Column.of(table.columns[key].header, texts)
    return numbers(replace(table, columns=table.columns | {key: column}), key, money)


def _money(table: Table, key: str, amounts: Sequence[Amount]) -> Floats:
    unit = scale_in(table.columns[key].header)
    scales = [unit if amount.scale == 1 else amount.scale for amount in amounts]
    return _numbers_in(table, key, [amount.text for amount in amounts], True) * scales


@dataclass(frozen=True)
class _Ends:
    """Where each row's bracket starts and ends, or NaN where the table does not say."""

    lower: Floats
    upper: Floats
    width: Floats


def _ends_in(table: Table, key: str, plain_is: str) -> _Ends:
    """`plain_is` says what a bare number means in this column."""
    cells = table.columns[key].cells()
    bands = list(map(band_in, cells))
    if plain_is == "up to" and cells[-1] in _NO_END_CELLS:
        bands[-1] = Band("open")
    kinds = np.array([plain_is if band.kind == "number" else band.kind for band in bands])
    cause = (
        'is not an income or a range in a wording that is read here, such as "15,001 to 50,000" or '
        f'"Over 120,000". {PLAIN_LAYOUT}'
    )
    _refuse_any(table, key, kinds == "unclear", cause)
    first, second = (
        _money(table, key, [getattr(b, end) for b in bands]) for end in ("first", "second")
    )
    return _Ends(
        np.where(np.isin(kinds, ("range", "over")), first, np.nan),
        np.where(kinds == "up to", first, second),
        np.where(kinds == "next", first, np.nan),
    )


def _ends(table: Table, layout: Layout) -> _Ends:
    if layout.ranges:
        return _ends_in(table, layout.ranges, "over")
    if layout.width and not (layout.lower or layout.upper):
        return _ends_in(table, layout.width, "next")
    if not (layout.lower and layout.upper):
        return _ends_in(table, layout.bounds[0], "over" if layout.lower else "up to")
    starts, ends = _ends_in(table, layout.lower, "over"), _ends_in(table, layout.upper, "up to")
    return _Ends(np.fmin(starts.lower, ends.lower), np.fmin(starts.upper, ends.upper), ends.width)


def _roundness(values: Floats) -> int:
    return sum(int((values.round(2) % unit == 0).sum()) for unit in (1, 5, 10, 100))


def _edges(table: Table, key: str, ends: _Ends) -> Floats:
    """Each bracket starts where the one before it ends."""
    lower, upper = ends.lower.copy(), ends.upper.copy()
    for i in np.flatnonzero(~np.isnan(ends.width)):
        upper[i] = (upper[i - 1] if i else 0) + ends.width[i]
    before, is_first = np.append(0, upper[:-1]), np.arange(len(lower)) == 0
    unknown = np.isnan(lower) & np.isnan(before)
    _refuse_any(table, key, unknown, "does not say where its bracket starts. Fill it in.")
    cause = (
        "must be 0: add a first bracket from 0, at 0% if it is an allowance. If these are the "
        "incomes at which brackets end, call the column 'up to'."
    )
    says_ends = not np.isnan(upper).all()
    _refuse_any(table, key, is_first & (lower > _STEP * says_ends), cause)
    for wrong, fault in (
        (lower - before > _STEP, "leaves a gap after"),
        (lower < before, "overlaps"),
    ):
        if wrong.any():
            end = before[place := int(wrong.argmax())]
            raise table.refuse(
                key, place, f"{fault} the bracket before, which ends at {end:,.15g}."
            )
    if np.isnan(lower[-1]) and not _is_no_end(upper[-1]):
        cause = "ends the last bracket. Add a row with no end, for the rate on income above it."
        raise table.refuse(key, len(lower) - 1, cause)
    # Some tables run to 15,000 and from 15,001, and others to 14,999 and from 15,000.
    differ = lower > before
    stated = lower if _roundness(lower[differ]) > _roundness(before[differ]) else before
    edges = np.where(is_first, 0, np.where(np.isnan(stated), np.fmax(lower, before), stated))
    cause = "is not above the row before. Sort the brackets."
    _refuse_any(table, key, (np.diff(edges, prepend=-1) <= 0) | (upper <= edges), cause)
    return edges


def _rates(table: Table, key: str, factor: float, strict: bool, notes: list[str]) -> Floats:
    """In percent."""
    column = table.columns[key]
    cause = (
        "is not a number but several rates, as where the rate rises within a zone. A bracket has "
        f"one, so split it into steps. {PLAIN_LAYOUT}"
    )
    _refuse_any(table, key, np.array(list(map(has_several_rates, column.cells()))), cause)
    texts = [rate_in(cell)[0] for cell in column.cells()]
    rates = _numbers_in(table, key, texts, False)
    rates = rates if factor == 1 else (rates * factor).round(10)
    bare = np.array(["%" not in text for text in texts]) & (rates != 0) & (factor == 1)
    says_percent = re.search("%|percent|pct", column.header, re.IGNORECASE)
    if bare.any() and np.abs(rates[bare]).max() < 1 and not says_percent:
        if (~bare & (rates != 0)).any():
            cause = "looks like a fraction, but other rates have a % sign. Write 22 or 22% for 22%."
            raise table.refuse(key, int(np.abs(rates * bare).argmax()), cause)
        notes.append(
            f"{table.path.name}: every rate lies below 1, so they were read as fractions, "
            f"{rates.max():g} as {100 * rates.max():g}%. If they are percent, add % signs."
        )
        rates = (100 * rates).round(10)
    elif bare.any() and np.abs(rates[bare]).max() < 1:
        cause = "looks like a fraction, but the header says percent. Write 22 or 22% for 22%."
        raise table.refuse(key, int(np.abs(rates * bare).argmax()), cause)
    elif strict and bare.any() and np.abs(rates).max() == 1 and not says_percent:
        cause = (
            "may mean 1% or 100%, as no rate lies above it. Add % signs, or scale fractions with "
            f'tax.columns, as in {{from = "...", rate = "{column.header} * 100"}}.'
        )
        raise table.refuse(key, int(np.abs(rates).argmax()), cause)
    is_rate = (rates >= LOWEST_RATE) & (rates <= 100)
    _refuse_any(table, key, ~is_rate, f"is not a rate from {LOWEST_RATE:g} to 100.")
    return rates


def _check_bases(table: Table, layout: Layout, edges: Floats, rates: Floats) -> None:
    """A base amount is the tax on the brackets below, which follows from their rates."""
    key, cells = layout.base or layout.rate, table.columns[layout.base or layout.rate].cells()
    bases = _money(table, key, [band_in(c).first if layout.base else rate_in(c)[1] for c in cells])
    due = tax_at_edges(edges, rates / 100)
    if (wrong := np.abs(bases - due) > np.maximum(2, 0.005 * np.abs(due))).any():
        cause = (
            f"has a base amount that is not the tax on the brackets below, {due[wrong][0]:,.2f}. "
            "A schedule here cannot jump, so correct that amount or a rate."
        )
        raise table.refuse(key, int(wrong.argmax()), cause)


def _check_excesses(table: Table, key: str, edges: Floats) -> None:
    stated = _money(table, key, list(map(excess_over, table.columns[key].cells())))
    cause = "is not charged from where its bracket starts. Correct one or the other."
    _refuse_any(table, key, np.abs(stated - edges) > _STEP, cause)


def _require_yearly(table: Table, layout: Layout) -> None:
    """The nearest words that name a period decide: its headers, its cells, and then its titles."""
    bounds = [table.columns[key] for key in layout.bounds]
    texts = [text for column in bounds for text in (column.header, *column.distinct)]
    for text in (*texts, *table.columns["title"].distinct, *reversed(table.titles)):
        if is_surely_yearly(text):
            return
        if period_in(text) not in (None, "year") or payments_a_year(text) not in (None, 1):
            part = "to" if layout.bounds[0] == layout.upper else "from"
            scaled = f'{part} = "{bounds[0].header} * {payments_a_year(text) or 12:g}"'
            raise InputError(
                f"{table.path}: by '{text.strip():.80}', its amounts are not yearly. Scale them "
                f'with tax.columns, as in {{{scaled}, rate = "{table.columns[layout.rate].header}"'
                '}, or by "* 1" if they are yearly after all.'
            )


def _remarks(table: Table, layout: Layout, deduction: float | None) -> list[str]:
    """What the schedule assumes beyond the table's own figures."""
    remarks: list[str] = []
    if not _is_no_end(end := float(_ends(table, layout).upper[-1])):
        remarks.append(f"the last bracket ends at {end:,.15g}, but its rate also applies above.")
    if deduction:
        remarks.append(f"the brackets start after the deduction of {deduction:,.15g}.")
    return [f"{table.path.name}: {remark}" for remark in remarks]


def _deduction(table: Table, key: str | None) -> float | None:
    """The first row's, unless other rows differ.

    Some countries publish for each bracket an amount to take off the tax. That follows from the
    edges and the rates, and is no deduction from income.
    """
    if key is None:
        return None
    amounts = numbers(table, key, money=True)
    stated = np.unique(amounts[~np.isnan(amounts)]).tolist()
    return stated[0] if stated == [amounts[0]] else None


def _one_schedule(
    table: Table, select: Sequence[str], named: Mapping[str, str]
) -> tuple[Table, Layout]:
    """The rows of the wanted schedule, from its lowest bracket up."""
    layout, figures = named_layout(table, named) if named else layout_of(table, select)
    # Where schedules stand side by side, one may have fewer brackets than the others.
    cells = [table.columns[key].cells() for key in (*layout.bounds, layout.rate)]
    table = table.take([i for i, row in enumerate(zip(*cells, strict=True)) if any(row)] or [0])
    ends = _ends(table, layout)
    has_starts = (ends.lower <= _STEP).any()
    once_each = ends.lower <= _STEP if has_starts else np.isnan(ends.upper) & np.isnan(ends.width)
    if not (has_starts or layout.upper or layout.ranges or layout.width):
        once_each = np.zeros_like(once_each)
    kept = selected_rows(table, figures, once_each.tolist(), select)
    places = np.nan_to_num(np.fmin(ends.lower, ends.upper - _STEP), nan=np.inf)[kept]
    is_falling = len(kept) > 1 and (places[1:] < places[:-1]).all()
    require_chosen(table, kept, layout, figures, select)
    return table.take(kept[::-1] if is_falling else kept), layout


def read_schedule_table(path: Path, how: TaxSettings, notes: list[str]) -> dict[str, object]:
    """The keys that a TOML file of the same schedule would have. It adds to `notes`."""
    named = how.columns or {}
    names = named_columns(named) if named else HEADERS
    whole = read_table(path, names, whole=True, sheet=Sheet(how.sheet, "tax.sheet"))
    table, layout = _one_schedule(without_notes(whole), how.select or (), named)
    key = layout.bounds[0]
    bound = named.get("from") or named.get("to") or ""
    factor = scaling(bound, table.columns[key].header)
    rate_factor = scaling(named.get("rate"), table.columns[layout.rate].header)
    edges = _edges(table, key, _ends(table, layout))
    rates = _rates(table, layout.rate, rate_factor, how.strict, notes)
    _check_bases(table, layout, edges, rates)
    _check_excesses(table, layout.rate, edges)
    if how.strict and without_scaling(bound) == bound:
        _require_yearly(table, layout)
    if (deduction := _deduction(table, layout.deduction)) and how.strict:
        deduction *= factor
    notes += _remarks(table, layout, deduction)
    keys: dict[str, object] = {"edges": (edges * factor).tolist(), "rates": rates.tolist()}
    if sign := currency_of(table, key):
        keys["currency"] = sign
    return keys | {"deduction": deduction}
