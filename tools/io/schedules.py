"""Statutory schedules, bundled or from a user's TOML file or table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import InputError
from ..settings import Edges, Rate, Rates, Section, TaxSettings, refuse_fractions, validated
from ..tax import Schedule
from .cells import currency_sign
from .files import DATA, bundled, locate, read_toml, resolved_against
from .schedule_tables import read_schedule_table

SCHEDULES = DATA / "schedules"
_AS_IT_IS = TaxSettings()


class Statute(Section):
    """A schedule with the currency it is written in."""

    name: str = ""
    description: str | None = Field(default=None, max_length=400)
    """Whose tax it is, for the assumptions that an evaluation states."""
    edges: Edges
    rates: Rates
    included_deduction: float | None = Field(default=None, ge=0)
    """The deduction that the edges and rates already hold. None if its file named none."""
    currency: str = Field(default="$", min_length=1, max_length=8)
    income_floor: float | None = Field(default=None, gt=0)
    notes: list[str] = Field(default_factory=list[str], exclude=True)
    """What the user should hear about how its file was read."""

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

    @property
    def states_currency(self) -> bool:
        """Whether its file names a currency. One that does not is in that of the incomes."""
        return "currency" in self.model_fields_set

    @property
    def deducted_brackets(self) -> int:
        """How many of its first brackets lie within the deduction."""
        return sum(edge < (self.included_deduction or 0) for edge in self.edges)


class Credit(Section):
    """An earned-income credit, which rises with earnings, stays at its maximum, and falls again."""

    phase_in_rate: Annotated[Rate, Field(ge=1)]
    maximum: float = Field(gt=0, le=1e15)
    phase_out_start: float = Field(gt=0, le=1e15)
    phase_out_rate: Annotated[Rate, Field(ge=1)]

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.phase_out_start < self.full_at - 1:
            raise ValueError(
                f"it reaches its maximum only at {self.full_at:,.0f}, which is above its "
                "phase_out_start"
            )
        return self

    @property
    def full_at(self) -> float:
        """The earnings at which it reaches its maximum."""
        return 100 * self.maximum / self.phase_in_rate

    def added_to(self, schedule: Schedule) -> tuple[list[float], list[float]]:
        """The edges and rates of the tax less this credit."""
        start = max(self.phase_out_start, self.full_at)
        kinks = np.array([0, self.full_at, start, start + 100 * self.maximum / self.phase_out_rate])
        # A rounding error must not leave a sliver of a bracket beside a round edge.
        kinks = np.where(
            np.isclose(kinks, kinks.round(2), rtol=1e-12, atol=0), kinks.round(2), kinks
        )
        edges = np.union1d(schedule.edges, kinks)
        rates = np.array([-self.phase_in_rate, 0, self.phase_out_rate, 0])
        added = rates[kinks.searchsorted(edges, side="right") - 1]
        return edges.tolist(), (schedule.marginal_rate(edges) + added).round(10).tolist()


class _StatuteFile(Statute):
    """Its edges are those of taxable income, which is income less the deduction."""

    deduction: float | None = Field(default=None, ge=0, le=1e15)
    credit: Credit | None = None

    def on_income(self) -> dict[str, Any]:
        """The keys of the same tax on all income, in which the deduction is a bracket at 0%."""
        edges, rates = list(self.edges), list(self.rates)
        if self.deduction:
            edges, rates = [0, *(edge + self.deduction for edge in edges)], [0, *rates]
        if self.credit:
            edges, rates = self.credit.added_to(Schedule(tuple(edges), tuple(rates)))
        keys = self.model_dump(exclude={"deduction", "credit"}, exclude_unset=True)
        if self.deduction is not None:
            keys["included_deduction"] = self.deduction + (self.included_deduction or 0)
        return keys | {"edges": edges, "rates": rates}


def is_toml(path: Path) -> bool:
    """Whether a schedule's file is TOML, and not a table."""
    return path.name.lower().endswith((".toml", ".toml.txt"))


def _keys_in(path: Path, how: TaxSettings, notes: list[str]) -> dict[str, Any]:
    if not is_toml(path):
        return read_schedule_table(path, how, notes)
    values = read_toml(path)
    if how.strict:
        refuse_fractions(values.get("rates"), f"{path}, rates")
    return values


def load_statute(
    name: str | Path,
    what: str = "tax.baseline",
    select: Sequence[str] = (),
    how: TaxSettings = _AS_IT_IS,
) -> Statute:
    """A bundled schedule, a TOML file or a table. `what` names it in an error.

    `how` may name a table's sheet, its columns, and one of its several schedules. `select` picks
    another of those.
    """
    how = how.model_copy(update={"select": tuple(select)}) if select else how
    path, notes = locate(name, SCHEDULES, what), list[str]()
    values = _keys_in(path, how, notes)
    if isinstance(other := values.get("extends"), str):
        other = other if other in bundled(SCHEDULES) else resolved_against(other, path.parent)
        inherited = _keys_in(locate(other, SCHEDULES, f"{path}: extends"), how, notes)
        if "extends" in inherited:
            raise InputError(f"{path} extends a file that itself extends another. Name that one.")
        del values["extends"]
        values = inherited | {"name": path.stem, "description": None} | values
    written = validated(_StatuteFile, {"name": path.stem, **values}, str(path))
    source = f"{path}, with its credit" if written.credit else str(path)
    return validated(Statute, written.on_income() | {"notes": notes}, source)


def current_law(settings: TaxSettings) -> Statute:
    """The schedule that `tax.baseline` names."""
    return load_statute(settings.baseline, how=settings)


def require_comparable(reform: Statute, law: Statute, name: object, how: TaxSettings) -> None:
    """Refuse a reform that would differ from current law in ways that its author did not write."""
    if how.strict and reform.states_currency and law.states_currency:
        require_same_currency(reform.currency, law.currency, f"{name}", "Correct its `currency`")
    says_nothing = reform.included_deduction is None and reform.rates[0] != 0
    if how.keeps_deduction and law.included_deduction and says_nothing:
        twin = f"{reform.name}-standard"
        also = f" The schedule {twin} has one." if twin in bundled(SCHEDULES) else ""
        raise InputError(
            f"{name} says nothing of a deduction, and current law has one of "
            f"{law.included_deduction:,.15g}. Write `deduction = {law.included_deduction:.15g}` to "
            "keep it, or `deduction = 0` to abolish it. A table gives it in a column "
            f"'deduction'.{also}"
        )


def require_same_currency(currency: str, laws: str, what: str, advice: str) -> None:
    """Refuse amounts that are in another currency than current law."""
    if currency_sign(currency) != currency_sign(laws):
        raise InputError(
            f"{what} is in {currency} and current law in {laws}, and no exchange rate is known. "
            f"{advice}, or name another tax.baseline."
        )


def spread_over(
    rates: Sequence[float], edges: Sequence[float], baseline: Statute, keeps_deduction: bool
) -> tuple[float, ...]:
    """Given rates, one for each of these edges where that is clear.

    A single rate is a flat tax. On current law's own edges, they may leave out its deduction.
    """
    keeps = keeps_deduction and tuple(edges) == baseline.edges
    free = baseline.deducted_brackets if keeps else 0
    if len(rates) == 1:
        rates = [*rates] * (len(edges) - free)
    return (*[0.0] * free, *rates) if len(rates) == len(edges) - free else tuple(rates)


def starting_schedule(settings: TaxSettings, baseline: Statute) -> Schedule:
    """The schedule of year 0."""
    if max(baseline.rates) >= 100:
        raise InputError(
            "tax.baseline has a rate of 100%, under which nobody would work the hours that "
            "preferences are fitted to. Keep current law there and put the reform in tax.rates."
        )
    edges = settings.edges or baseline.edges
    rates = baseline.rates
    if settings.rates:
        rates = spread_over(settings.rates, edges, baseline, settings.keeps_deduction)
    if len(rates) != len(edges):
        source = "" if settings.rates else " (the baseline's)"
        taxed = len(edges) - (0 if settings.edges else baseline.deducted_brackets)
        raise InputError(
            f"tax.rates has {len(rates)} rates{source} but tax.edges has {taxed} brackets. "
            "Give one rate a bracket, or a single rate for a flat tax."
        )
    if min(rates) < settings.min_rate or max(rates) > settings.max_rate:
        raise InputError(
            f"tax.rates must lie from tax.min_rate ({settings.min_rate:g}) to tax.max_rate "
            f"({settings.max_rate:g}), but run from {min(rates):g} to {max(rates):g}. Change the "
            "rates or the limit."
        )
    return Schedule(edges, rates)
