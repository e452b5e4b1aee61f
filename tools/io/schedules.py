"""Statutory schedules, bundled or from a user's TOML file or table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from ..errors import InputError
from ..settings import Edges, Rates, Section, TaxSettings, refuse_fractions, validated
from ..tax import Schedule
from .files import DATA, locate, read_toml
from .schedule_tables import read_schedule_table

SCHEDULES = DATA / "schedules"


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


def load_statute(
    name: str | Path, what: str = "tax.baseline", select: Sequence[str] = ()
) -> Statute:
    """A bundled schedule, a TOML file or a table. `what` names it in an error.

    `select` picks one of the schedules in a table that has several.
    """
    path = locate(name, SCHEDULES, what)
    notes: list[str] = []
    if path.name.lower().endswith((".toml", ".toml.txt")):
        values = read_toml(path)
        refuse_fractions(values.get("rates"), f"{path}, rates")
    else:
        values = read_schedule_table(path, select, notes)
    written = validated(_StatuteFile, {"name": path.stem, **values}, str(path))
    return validated(Statute, written.on_income() | {"notes": notes}, str(path))


def current_law(settings: TaxSettings) -> Statute:
    """The schedule that `tax.baseline` and `tax.select` name."""
    return load_statute(settings.baseline, select=settings.select or ())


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
