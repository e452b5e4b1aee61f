"""Statutory schedules, bundled or from a user's TOML file or table."""

from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import InputError
from ..settings import Edges, Rates, Section, TaxSettings, refuse_fractions, validated
from ..tax import LOWEST_RATE, Schedule
from .cells import currency_of, numbers
from .files import DATA, locate, read_toml
from .tables import Table, read_table

SCHEDULES = DATA / "schedules"

_COLUMNS = {
    "rate": ["rate", "rates", "marginal rate", "tax rate", "marginal tax rate", "*rate"],
    "lower edge": [
        *("lower edge", "edge", "edges", "from", "over", "threshold", "lower bound", "lower"),
        *("*from", "*over", "*threshold", "*lower"),
    ],
    "deduction": ["deduction", "standard deduction"],
}


class Statute(Section):
    """A schedule with the currency it is written in."""

    name: str = ""
    edges: Edges
    rates: Rates
    currency: str = Field(default="$", min_length=1, max_length=8)
    income_floor: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _one_rate_a_bracket(self) -> Self:
        if len(self.rates) != len(self.edges):
            raise ValueError(
                f"there are {len(self.rates)} rates for {len(self.edges)} edges; give one a bracket"
            )
        return self

    @property
    def schedule(self) -> Schedule:
        """Its edges and rates alone."""
        return Schedule(self.edges, self.rates)


class _StatuteFile(Statute):
    """Its edges are those of taxable income, which is income less the deduction."""

    deduction: float = Field(default=0, ge=0, le=1e15)

    def on_income(self) -> dict[str, object]:
        """The keys of the same tax on all income, in which the deduction is a bracket at 0%."""
        values = self.model_dump(exclude={"deduction"})
        if self.deduction:
            edges = [0, *(edge + self.deduction for edge in self.edges)]
            values |= {"edges": edges, "rates": [0, *self.rates]}
        return values


def _deduction(table: Table) -> float:
    """The first row's, unless other rows differ.

    Some countries publish for each bracket an amount to take off the tax. That follows from the
    edges and the rates, and is no deduction from income.
    """
    if "deduction" not in table.columns:
        return 0.0
    amounts = numbers(table, "deduction", money=True)
    stated = np.unique(amounts[~np.isnan(amounts)]).tolist()
    return stated[0] if stated == [amounts[0]] else 0.0


def _from_table(path: Path) -> dict[str, object]:
    table = read_table(
        path, _COLUMNS, "A schedule has one column 'lower_edge' and one column 'rate'."
    )
    if "lower edge" not in table.columns:
        raise InputError(
            f"{path} has no header 'lower_edge'. Give that name to the column where brackets start."
        )
    edges = numbers(table, "lower edge", money=True)
    rates = numbers(table, "rate")
    for name, wrong, cause in (
        ("lower edge", np.isnan(edges), "is blank. Fill it in or remove the row."),
        (
            "rate",
            ~((rates >= LOWEST_RATE) & (rates <= 100)),
            f"is not a rate from {LOWEST_RATE:g} to 100.",
        ),
        (
            "lower edge",
            edges[:1] != 0,
            "must be 0: add a first bracket from 0, at 0% if it is an allowance.",
        ),
        (
            "lower edge",
            np.diff(edges, prepend=-1) <= 0,
            "is not above the row before. Sort the brackets.",
        ),
    ):
        if wrong.any():
            raise table.refuse(name, int(wrong.argmax()), cause)
    column = table.columns["rate"]
    bare = np.array(["%" not in cell for cell in column.distinct])[column.index()]
    if bare.any() and 0 < np.abs(rates[bare]).max() < 1:
        cause = (
            "looks like a fraction, as every rate without a % sign lies below 1. Write 22 or 22% "
            "for 22%."
        )
        raise table.refuse("rate", int(np.abs(rates * bare).argmax()), cause)
    return {
        "edges": edges.tolist(),
        "rates": rates.tolist(),
        "currency": currency_of(table, "lower edge") or "$",
        "deduction": _deduction(table),
    }


def load_statute(name: str | Path, what: str = "tax.baseline") -> Statute:
    """A bundled schedule, a TOML file or a table. `what` names it in an error."""
    path = locate(name, SCHEDULES, what)
    if path.name.lower().endswith((".toml", ".toml.txt")):
        values = read_toml(path)
        refuse_fractions(values.get("rates"), f"{path}, rates")
    else:
        values = _from_table(path)
    written = validated(_StatuteFile, {"name": path.stem, **values}, str(path))
    return validated(Statute, written.on_income(), str(path))


def starting_schedule(settings: TaxSettings, baseline: Statute) -> Schedule:
    """The schedule of year 0. A single rate is a flat tax over all the edges."""
    if max(baseline.rates) >= 100:
        raise InputError(
            "tax.baseline has a rate of 100%, under which nobody would work the hours that "
            "preferences are fitted to. Keep current law there and put the reform in tax.rates."
        )
    edges = settings.edges or baseline.edges
    rates = settings.rates or baseline.rates
    if settings.rates and len(rates) == 1:
        rates *= len(edges)
    if len(rates) != len(edges):
        source = "" if settings.rates else " (the baseline's)"
        raise InputError(
            f"tax.rates has {len(rates)} rates{source} but tax.edges has {len(edges)} brackets. "
            "Give one rate a bracket, or a single rate for a flat tax."
        )
    if min(rates) < settings.min_rate or max(rates) > settings.max_rate:
        raise InputError(
            f"tax.rates must lie from tax.min_rate ({settings.min_rate:g}) to tax.max_rate "
            f"({settings.max_rate:g}), but run from {min(rates):g} to {max(rates):g}. Change the "
            "rates or the limit."
        )
    return Schedule(edges, rates)
