"""Piecewise-linear income tax. Rates are percent."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from .arrays import Bools, Floats, Ints
from .errors import InputError

LOWEST_RATE = -100.0
"""A rate below 0 is an in-work credit. This one doubles the pay."""


@dataclass(frozen=True)
class Schedule:
    """Marginal rates in percent, over lower edges of yearly income that start at 0.

    The top bracket has no end.
    """

    edges: tuple[float, ...]
    rates: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "edges", tuple(map(float, self.edges)))
        object.__setattr__(self, "rates", tuple(map(float, self.rates)))
        if len(self.rates) != len(self.edges) or not all(
            LOWEST_RATE <= rate <= 100 for rate in self.rates
        ):
            raise InputError(
                f"Give {len(self.edges)} rates from {LOWEST_RATE:g} to 100, one a bracket, not "
                f"{self.rates!s:.200}."
            )
        if self.edges[:1] != (0,) or list(self.edges) != sorted(set(self.edges)):
            raise InputError(f"Edges must start at 0 and rise, unlike {self.edges}.")

    def with_rates(self, rates: Iterable[float]) -> Self:
        """The same brackets with other rates, in percent."""
        return type(self)(self.edges, tuple(rates))

    @cached_property
    def _columns(self) -> tuple[Floats, Floats, Floats]:
        edges = np.array(self.edges)
        shares = np.array(self.rates) / 100
        return edges, shares, tax_at_edges(edges, shares)

    def bracket(self, income: Floats) -> Ints:
        """The bracket of the next dollar."""
        return self._columns[0].searchsorted(income, side="right") - 1

    def marginal_rate(self, income: Floats) -> Floats:
        """The rate in percent on the next unit of each yearly income."""
        return np.array(self.rates)[self.bracket(income)]

    def tax(self, income: Floats) -> Floats:
        """T(z) = T(z_j) + rate_j (z - z_j), for a yearly income z in bracket j."""
        edges, shares, due = self._columns
        j = self.bracket(income)
        return due[j] + shares[j] * (income - edges[j])


@dataclass(frozen=True)
class Schedules:
    """Many schedules on the same edges, with a row of rates for each."""

    edges: Floats
    rates: Floats

    def tax(self, income: Floats) -> Floats:
        """As `Schedule.tax`, with a row of incomes for each schedule."""
        shares, j = self.rates / 100, self.edges.searchsorted(income, side="right") - 1
        cell = j + len(self.edges) * np.arange(len(shares))[:, None]
        due = tax_at_edges(self.edges, shares).take(cell)
        return due + shares.take(cell) * (income - self.edges.take(j))


class TaxRule(Protocol):
    """Whatever works out the tax on yearly incomes."""

    def tax(self, income: Floats) -> Floats:
        """The tax on each income."""
        ...


def post_tax_income(income: Floats, tax: Floats, rebate: Floats | float) -> Floats:
    """c = z - T(z) + R: what a worker lives on."""
    return income - tax + rebate


def surplus_from(tax: Floats, headcount: Floats, spending: float) -> Floats:
    """The mean of T(z) along the last axis, less the spending a head.

    `headcount` is the number of people whom each worker stands for.
    """
    return (tax * headcount).sum(axis=-1) / headcount.sum() - spending


def rebate_from(tax: Floats, headcount: Floats, spending: float) -> Floats:
    """R = max(surplus, 0): what is not spent is paid back in equal shares.

    This is the one rule from revenue to the rebate (Karten et al. 2025, section 3, where nothing
    is spent). A shortfall is a deficit, which nobody pays.
    """
    return np.maximum(surplus_from(tax, headcount, spending), 0.0)


def deficit_from(revenue: float, people: float, spending: float) -> float:
    """The yearly amount by which all the revenue falls short of all the spending, or 0."""
    shortfall = spending * people - revenue
    return shortfall if shortfall > 1e-12 * abs(spending) * people else 0.0


def tax_at_edges(edges: Floats, shares: Floats) -> Floats:
    """T(z_j) at each lower edge, for rates as fractions along the last axis."""
    due = np.zeros_like(shares)
    due[..., 1:] = np.cumsum(shares[..., :-1] * np.diff(edges), axis=-1)
    return due


@dataclass(frozen=True)
class Limits:
    """How far a planner may move each rate in a year, in points, and its range in percent."""

    min_rate: float = 0
    max_rate: float = 100
    max_shift: float = 20

    def within(self, rates: Iterable[float]) -> Floats:
        """The rates, clipped to the range."""
        return np.clip(np.array(list(rates), dtype=float), self.min_rate, self.max_rate)

    def shifted(self, rates: Iterable[float], delta: Iterable[float]) -> list[float]:
        """The rates after a planner's `delta`, which is clipped to `max_shift` first."""
        step = np.clip(list(delta), -self.max_shift, self.max_shift)
        return self.within(np.round(np.array(list(rates)) + step, 10)).tolist()


def is_tolerated(tax: Floats, income: Floats, tolerated_rate: Floats) -> Bools:
    """Whether tax takes no more of each income than its earner tolerates, in percent."""
    return 100 * tax / income.clip(min=1e-9) <= tolerated_rate + 1e-9
