"""The figures of a planner's prompt as one vector, scaled for a network.

The first axis of every array is the game. Figures are rounded as the prompt rounds them, or more.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..agents.llm.brackets import bracket_facts, last_change
from ..agents.observations import PlannerObservation
from ..analysis.benchmark.levels import Rules
from ..tools.arrays import Floats

Vectors = NDArray[np.float32]
BOUND = 10.0
"""No scaled figure lies further from 0."""


def _log_ratio(amount: Floats, before: Floats) -> Floats:
    """Of whole amounts of money, either of which may be nothing."""
    return np.log((amount.round(3).round() + 1e3) / (before.round(3).round() + 1e3))


def _scaled_rates(rates: Floats) -> Floats:
    return (rates.round(1) - 50) / 25


@dataclass
class Figures:
    """What the prompts of some games state. Each list has an entry for every year so far."""

    rates: list[Floats] = field(default_factory=list[Floats])
    totals: list[Floats] = field(default_factory=list[Floats])
    """Each group's income. A level has either these, or all that follows."""
    welfare: list[Floats] = field(default_factory=list[Floats])
    """As a change from year 0."""
    revenue: list[Floats] = field(default_factory=list[Floats])
    brackets: Floats = field(default_factory=lambda: np.zeros(0))
    """(games, 5, brackets): workers, income, share of the weight, taxed income, payers' weight."""
    change: Floats = field(default_factory=lambda: np.zeros(0))
    """(games, 4, brackets): the rate, workers and income before the last change, and income now.

    All are 0 until the rates have changed.
    """

    @classmethod
    def seen_in(cls, seen: PlannerObservation) -> Self:
        """Those of one game, from the functions that its prompt is made with."""
        rates = [np.array([year.rates]) for year in seen.history]
        if seen.totals:
            return cls(rates, [np.array([year.income]) for year in seen.totals.years])
        brackets = [
            (
                bracket.workers,
                bracket.income,
                bracket.weight_share,
                bracket.taxed_income,
                bracket.payers_weight,
            )
            for bracket in bracket_facts(seen)
        ]
        change = np.zeros((len(brackets), 4))
        for row, response in enumerate(latest.brackets if (latest := last_change(seen)) else ()):
            change[row] = (
                response.rate_before,
                response.workers,
                response.income_before,
                response.income_after,
            )
        return cls(
            rates,
            welfare=[np.array([year.swf]) for year in seen.history],
            revenue=[np.array([year.revenue]) for year in seen.history],
            brackets=np.transpose(brackets)[None],
            change=change.T[None],
        )

    def _year(self, year: int) -> Floats:
        rates = _scaled_rates(self.rates[year])
        if self.totals:
            return np.hstack([rates, 4 * _log_ratio(self.totals[year], self.totals[0])])
        revenue = 4 * _log_ratio(self.revenue[year], self.revenue[0])
        return np.column_stack([rates, np.arcsinh(self.welfare[year].round(3)), revenue])

    def _tables(self) -> list[Floats]:
        workers, income, share, taxed, payers = self.brackets.swapaxes(0, 1)
        rate_before, were, before, after = self.change.swapaxes(0, 1)
        everyone, unit = workers.sum(axis=1, keepdims=True), self.revenue[0][:, None]
        return [
            4 * workers / everyone,
            _log_ratio(income, unit),
            share.round(1) / 25,
            _log_ratio(taxed, unit),
            payers.round(2),
            _scaled_rates(rate_before),
            4 * were / everyone,
            _log_ratio(before, unit),
            4 * _log_ratio(after, before),
        ]

    def scaled(self, moves: int) -> Vectors:
        """The share of the moves that is made, the years from the latest back, and the tables."""
        years = [self._year(year) for year in reversed(range(len(self.rates)))]
        to_come = [np.zeros_like(years[0])] * (moves + 1 - len(years))
        made = np.full((len(years[0]), 1), (len(years) - 1) / moves)
        vectors = np.hstack([made, *years, *to_come, *([] if self.totals else self._tables())])
        return vectors.clip(-BOUND, BOUND).astype(np.float32)


def size_of(rules: Rules) -> int:
    """The length of a level's vector."""
    brackets, years = len(rules.edge_ranks), rules.moves + 1
    if rules.noise is None:
        return 1 + years * (brackets + 2) + 9 * brackets
    return 1 + years * 2 * brackets
