"""Statutory schedules, bundled or from a user's TOML file or table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import InputError
from ..settings import Edges, Rate, Rates, Section, TaxSettings, refuse_fractions, validated
from ..tax import Schedule
from .files import DATA, bundled, locate, read_toml, resolved_against
from .schedule_tables import read_schedule_table

SCHEDULES = DATA / "schedules"
_AS_IT_IS = TaxSettings()


class Statute(Section):
    """A schedule with the currency it is written in."""

    name: str = ""
    edges: Edges
    rates: Rates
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
        own = np.array([0, self.full_at, start, start + 100 * self.maximum / self.phase_out_rate])
        # A rounding error must not leave a sliver of a bracket beside a round edge.
        own = np.where(np.isclose(own, own.round(2), rtol=1e-12, atol=0), own.round(2), own)
        edges = np.union1d(schedule.edges, own)
        rates = np.array([-self.phase_in_rate, 0, self.phase_out_rate, 0])
        added = rates[own.searchsorted(edges, side="right") - 1]
        return edges.tolist(), (schedule.marginal_rate(edges) + added).round(10).tolist()


class _StatuteFile(Statute):
    """Its edges are those of taxable income, which is income less the deduction."""

    deduction: float = Field(default=0, ge=0, le=1e15)
    credit: Credit | None = None

    def on_income(self) -> dict[str, Any]:
        """The keys of the same tax on all income, in which the deduction is a bracket at 0%."""
        edges, rates = list(self.edges), list(self.rates)
        if self.deduction:
            edges, rates = [0, *(edge + self.deduction for edge in edges)], [0, *rates]
        if self.credit:
            edges, rates = self.credit.added_to(Schedule(tuple(edges), tuple(rates)))
        return self.model_dump(exclude={"deduction", "credit"}) | {"edges": edges, "rates": rates}


def is_toml(path: Path) -> bool:
    """Whether a schedule's file is TOML, and not a table."""
    return path.name.lower().endswith((".toml", ".toml.txt"))


def _keys_in(path: Path, how: TaxSettings, notes: list[str]) -> dict[str, Any]:
    if not is_toml(path):
        return read_schedule_table(path, how, notes)
    values = read_toml(path)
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
        values = inherited | {"name": path.stem} | values
    written = validated(_StatuteFile, {"name": path.stem, **values}, str(path))
    source = f"{path}, with its credit" if written.credit else str(path)
    return validated(Statute, written.on_income() | {"notes": notes}, source)


def current_law(settings: TaxSettings) -> Statute:
    """The schedule that `tax.baseline` names."""
    return load_statute(settings.baseline, how=settings)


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
