"""Many games of one level as arrays, with no prompt and no object for each game."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.benchmark.levels import Hidden, Level
from ..graph.game.totals import errors, reported
from ..tools.arrays import Floats, Ints
from ..tools.economy import Economy
from ..tools.preferences import Preferences, by_income
from ..tools.rational.game import PlayedYear, tax_year
from .economies import baseline_of, people_of
from .figures import Figures, Vectors

_CHUNK = 128
_BY_GAME = ("psi", "phi", "delta")
"""The fields of the preferences that have a row for each game."""


def _sums(bracket: Ints, size: int, *columns: Floats | None) -> list[Floats]:
    """Each column's sum over the workers of each bracket. None counts the workers."""
    cells = (bracket + size * np.arange(len(bracket))[:, None]).ravel()
    flat = [c if c is None else np.broadcast_to(c, bracket.shape).ravel() for c in columns]
    return [
        np.bincount(cells, c, len(bracket) * size).reshape(-1, size).astype(float) for c in flat
    ]


def _of_higher_brackets(sums: Floats) -> Floats:
    return sums[:, ::-1].cumsum(axis=1)[:, ::-1] - sums


def _with_preferences(economy: Economy, by_game: Mapping[str, Any]) -> Economy:
    return replace(economy, preferences=replace(economy.preferences, **by_game))


def _in_chunks(economy: Economy) -> list[Economy]:
    """Some games at a time, which keeps the temporaries in the processor's cache."""
    by_game = vars(economy.preferences)
    return [
        _with_preferences(economy, {key: by_game[key][i : i + _CHUNK] for key in _BY_GAME})
        for i in range(0, len(economy.preferences.psi), _CHUNK)
    ]


class BatchOfGames:
    """Games that move together. Year 0 is played at once, as current law."""

    def __init__(self, level: str, hidden: Sequence[Hidden]) -> None:
        self._level, self._rules, self._hidden = level, Level(level).rules, hidden
        self._people = people = people_of(level)
        self._edges, self._limits = np.array(people.start.edges), people.scenario.limits
        self._law = people.economy.outcome(people.start, people.economy.baseline_hours)
        self._eras = [self._economy([game.elasticities for game in hidden])]
        if self._rules.shift_years:
            self._eras.append(self._economy([game.later_elasticities or [] for game in hidden]))
        self._shift = np.array([game.shift_year or np.inf for game in hidden])
        self._chunks = _in_chunks(self._eras[0])
        self._figures, self._welfare = Figures(), list[Floats]()
        self.rates = np.tile(people.start.rates, (len(hidden), 1))
        self._income = np.tile(self._law.income, (len(hidden), 1))
        self._before, self._rates_before = self._income, np.full(self.rates.shape, np.nan)
        # Each game has its own welfare in year 0, since what work costs depends on the elasticity.
        first = self._eras[0]
        utility = first.preferences.utility(self._law.post_tax_income, self._law.hours)
        revenue = np.full(len(hidden), self._law.revenue)
        self._record(
            np.tile(self._law.hours, (len(hidden), 1)), utility @ self._law.weights, revenue
        )

    def _economy(self, elasticities: list[list[float]]) -> Economy:
        """The people, with a row of preferences for each game."""
        people, law, count = self._people.economy, self._law, self._people.economy.headcount
        units = np.exp(np.eye(len(self._edges))).tolist()
        bands = np.log([by_income(tuple(unit), law.income, count) for unit in units])
        delta = 1 + np.exp(-np.log(elasticities) @ bands)
        net_wage = people.skill * (1 - self._people.start.marginal_rate(law.income) / 100)
        settings = self._people.scenario.economy
        preferences = Preferences.calibrated(
            settings, net_wage, law.post_tax_income, law.hours, delta
        )
        return replace(people, preferences=preferences)

    def _in_year(self, year: int) -> list[Economy]:
        """The games' economies in chunks. They are kept until some game's elasticities shift."""
        if (self._shift == year).any():
            has_shifted = (self._shift <= year)[:, None]
            old, new = (vars(era.preferences) for era in self._eras)
            mixed: dict[str, Floats] = {
                key: np.where(has_shifted, new[key], old[key]) for key in _BY_GAME
            }
            self._chunks = _in_chunks(_with_preferences(self._eras[0], mixed))
        return self._chunks

    def _played(self, chunks: list[Economy], rates: Floats) -> PlayedYear:
        by_chunk = np.split(rates, range(_CHUNK, len(rates), _CHUNK))
        parts = [
            vars(tax_year(economy, self._edges, some, np.ones(len(some)))).values()
            for economy, some in zip(chunks, by_chunk, strict=True)
        ]
        return PlayedYear(*map(np.concatenate, zip(*parts, strict=True)))

    def _bracket(self, income: Floats) -> Ints:
        return self._people.start.bracket(income)

    def _bracket_table(self, income: Floats) -> Floats:
        weights, edges = self._law.weights / self._law.weights.mean(), self._edges
        workers, earned, weight, weighted = _sums(
            self._bracket(income), len(edges), None, income, weights, weights * income
        )
        widths = np.append(np.diff(edges), 0)
        taxed = earned - edges * workers + widths * _of_higher_brackets(workers)
        behind = weighted - edges * weight + widths * _of_higher_brackets(weight)
        payers = np.where(taxed > 1e-6, behind / taxed.clip(min=1e-6), 0)
        return np.stack([workers, earned, 100 * weight / len(weights), taxed, payers], axis=1)

    def _change_table(self, income: Floats) -> Floats:
        sums = _sums(self._bracket(self._before), len(self._edges), None, self._before, income)
        has_changed = ~np.isnan(self._rates_before[:, None, :1])
        return np.where(has_changed, np.stack([self._rates_before, *sums], axis=1), 0)

    def _record(self, hours: Floats, welfare: Floats, revenue: Floats) -> None:
        figures, year, skill = self._figures, len(self._welfare), self._people.economy.skill
        self._welfare.append(welfare)
        figures.rates.append(self.rates)
        if (noise := self._rules.noise) is None:
            income = skill * hours.round(9)  # as the planner's observation has it
            figures.welfare.append(welfare - self._welfare[0])
            figures.revenue.append(revenue)
            figures.brackets, figures.change = (
                self._bracket_table(income),
                self._change_table(income),
            )
            return
        factors = np.ones(self.rates.shape)
        for row, game in enumerate(self._hidden if year else ()):
            factors[row] = errors(noise, game.noise_seed or 0, year, len(self._edges))
        figures.totals.append(reported(self._income, self._bracket(self._law.income), factors))

    @property
    def is_over(self) -> bool:
        """Whether the last move has been made."""
        return len(self._welfare) > self._rules.moves

    def observations(self) -> Vectors:
        """Each game's figures."""
        return self._figures.scaled(self._rules.moves)

    def step(self, changes: Floats) -> Floats:
        """Move each game's rates by so many points, within the limits, and give its reward."""
        rates = np.array(self._limits.shifted(self.rates, changes))
        has_changed = (rates != self.rates).any(axis=1, keepdims=True)
        self._before = np.where(has_changed, self._income, self._before)
        self._rates_before = np.where(has_changed, self.rates, self._rates_before)
        year = self._played(self._in_year(len(self._welfare)), rates)
        self.rates, self._income = rates, year.income
        self._record(year.hours, year.swf[:, 0], year.revenue)
        return self._rewards() if self.is_over else np.zeros(len(rates))

    def _rewards(self) -> Floats:
        baseline, scored = baseline_of(self._level), self._rules.scored_years
        rates = np.tile(baseline.rates, (len(self.rates), 1))
        eras = map(_in_chunks, self._eras) if self._rules.shift_years else [self._chunks]
        by_era = [self._played(chunks, rates).swf for chunks in eras]
        has_shifted = self._shift[:, None] <= np.arange(len(self._welfare))[scored]
        blind = np.where(has_shifted, by_era[-1], by_era[0])
        return baseline.reward(np.transpose(self._welfare[scored]), blind)
