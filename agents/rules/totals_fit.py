"""An economy fitted to noisy totals of income, from what a planner's prompt states and no more.

Year 0's table gives people who stand in for the workers. Their log elasticities have a normal
prior with a value for each band of income. Gauss-Newton finds the likeliest values, and Laplace's
approximation gives their spread and the evidence for each year in which they may have shifted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self, cast

import numpy as np
import scipy

from ...prompts.variables import BracketFacts, Totals, YearTotals
from ...tools.arrays import Floats, Ints
from ...tools.economy import Economy
from ...tools.preferences import FULL_TIME, MAX_HOURS, Preferences
from ...tools.settings import EconomySettings
from ...tools.welfare import income_ranks
from ..observations import PlannerObservation

STAND_INS = 16
"""For each bracket."""
USUAL_RANGE = (0.05, 1.25)
"""Assumed if the planner is told none. Its middle is the 0.25 of Diamond and Saez (2011)."""
_MISFIT = 0.01
"""The error that even exact totals are taken to have, since the stand-ins are not the workers."""
_MOST_STEPS, _SETTLED = 8, 0.02
_PLACES = (np.arange(STAND_INS) + 0.5) / STAND_INS
_CALIBRATED = EconomySettings()


def _tilted_to(mean: float, values: Floats) -> Floats:
    """Shares that are a power of the values, and give them this mean as nearly as any can."""
    powers = np.linspace(-8, 8, 161)[:, None]
    shares = scipy.special.softmax(powers * np.log(values), axis=1)
    power = np.interp(mean, shares @ values, powers[:, 0])
    return scipy.special.softmax(power * np.log(values))


def _incomes(facts: BracketFacts, upper: float) -> Floats:
    """Incomes within a bracket that have its mean. The top bracket's have Pareto's distribution."""
    mean, lower = facts.income / facts.workers, facts.lower
    if upper == np.inf:
        above = (1 - _PLACES) ** -(1 - np.clip(lower / mean, 0.2, 0.99)) - 1
        return lower + above * (mean - lower) / above.mean()
    share = float(np.clip((mean - lower) / (upper - lower), 0.02, 0.98))
    return lower + (upper - lower) * _PLACES ** (1 / share - 1)


@dataclass(frozen=True)
class StandIns:
    """People whose table in year 0 is the one that the planner was given."""

    edges: Floats
    income: Floats
    kept: Floats
    """The share of extra pay that tax left them in year 0."""
    headcount: Floats
    weights: Floats
    group: Ints
    bands: Floats
    """(people, bands): how each one's log elasticity is made up of the bands' values."""

    @classmethod
    def of(cls, table: Sequence[BracketFacts]) -> Self | None:
        """None if nobody worked."""
        edges, people = [row.lower for row in table], sum(row.workers for row in table)
        parts: list[Floats] = []
        for j, (lower, upper) in enumerate(pairwise([*edges, np.inf])):
            if not ((facts := table[j]).workers and facts.income):
                continue
            income, weight = _incomes(facts, upper), max(facts.weight_share, 0.01) / 100 * people
            # The payers' weight, less that of those in higher brackets, shows where the weight
            # lies within this one.
            higher = sum(row.weight_share for row in table[j + 1 :]) / 100 * people
            taxed = facts.payers_weight * facts.taxed_income - (higher and higher * (upper - lower))
            count = facts.workers / STAND_INS
            weights = _tilted_to(lower + taxed / weight, income) * weight / count
            kept = max(1 - facts.rate / 100, 0.01)
            parts.append(np.array(np.broadcast_arrays(income, kept, count, weights, j)))
        if not parts:
            return None
        income, kept, count, weights, group = np.hstack(parts)
        middles, ranks = (np.arange(len(table)) + 0.5) / len(table), income_ranks(income, count)
        bands = np.transpose([np.interp(ranks, middles, row) for row in np.eye(len(table))])
        return cls(np.array(edges), income, kept, count, weights, group.astype(np.int64), bands)

    def economy(self, log_elasticity: Floats, spending: float = 0.0) -> Economy:
        """Their economy, with these elasticities. With several rows, each person is split."""
        rows = np.atleast_2d(log_elasticity)
        income, kept, count, weights = np.tile(
            [self.income, self.kept, self.headcount / len(rows), self.weights], len(rows)
        )
        skill, hours = income / FULL_TIME, np.full(len(income), FULL_TIME)
        delta = 1 + np.exp(-rows.ravel().clip(np.log(0.02), np.log(10)))
        preferences = Preferences.calibrated(_CALIBRATED, kept * skill, income, hours, delta)
        return Economy(skill, preferences, hours, count, spending, weights)


@dataclass(frozen=True)
class TotalsFit:
    """The bands' log elasticities, given some years."""

    mean: Floats
    covariance: Floats
    evidence: float = 0.0
    """The log of how likely those years' totals were, apart from a constant for each."""


def _prior(seen: PlannerObservation) -> TotalsFit:
    """It has the mean and the variance of a draw that is even on a log scale."""
    low, high = np.log(seen.briefing.elasticities or USUAL_RANGE)
    size, variance = len(seen.schedule.edges), max((high - low) ** 2 / 12, 1e-6)
    return TotalsFit(np.full(size, (low + high) / 2), variance * np.eye(size))


def _fitted(
    people: StandIns, prior: TotalsFit, years: Sequence[YearTotals], noise: float
) -> TotalsFit:
    if not years:
        return prior
    groups = np.unique(people.group)
    counted = people.headcount[:, None] * (people.group[:, None] == groups)
    # Incomes can fall to nothing, where a logarithm would let one year outweigh all others.
    floor = 0.02 * people.income @ counted
    rates, error = np.array([year.rates for year in years]), np.hypot(noise / 100, _MISFIT)
    reported = np.log(np.array([year.income for year in years])[:, groups] + floor)
    precision, fit = np.linalg.inv(prior.covariance), prior
    for _ in range(_MOST_STEPS):
        economy = people.economy(people.bands @ fit.mean)
        hours = economy.responses(people.edges).under(rates, np.ones(len(rates))).hours
        income = economy.skill * hours
        totals = income @ counted + floor
        # From z = z0 (kept / kept0)^e follows dz / d ln e = z ln(z / z0), for one who is free.
        at_edge = (np.abs(income[..., None] - people.edges) < 1e-6).any(axis=-1)
        response = np.where(at_edge | (hours >= MAX_HOURS), 0, income)
        response *= np.log(np.maximum(income, 1e-9) / people.income)
        slopes = (response[:, None] * counted.T) @ people.bands / totals[..., None]
        slopes = slopes.reshape(-1, len(prior.mean)) / error
        misses, moved = (reported - np.log(totals)).ravel() / error, fit.mean - prior.mean
        covariance = cast("Floats", np.linalg.inv(slopes.T @ slopes + precision))
        step = (covariance @ (slopes.T @ misses - precision @ moved)).clip(-1, 1)
        misses, moved = misses - slopes @ step, moved + step
        narrowing = np.linalg.slogdet(covariance @ precision).logabsdet
        evidence = (narrowing - misses @ misses - moved @ precision @ moved) / 2
        fit = TotalsFit(fit.mean + step, covariance, float(evidence))
        if np.abs(step).max() < _SETTLED:
            break
    return fit


def _explanations(people: StandIns, seen: PlannerObservation, totals: Totals) -> list[TotalsFit]:
    """A fit for the coming year from each account of the shift, with that account's evidence."""
    prior, years = _prior(seen), totals.years[1:]
    if not seen.briefing.shift_years:
        return [_fitted(people, prior, years, totals.noise)]
    first, last = seen.briefing.shift_years
    # All shifts before the oldest year that is still listed explain the list alike.
    oldest = years[0].year if years else 1
    fits = list[TotalsFit]()
    for shift in range(min(max(first, oldest), last), min(last, seen.year) + 1):
        before = [year for year in years if year.year < shift]
        earlier = _fitted(people, prior, before, totals.noise)
        since = _fitted(people, prior, years[len(before) :], totals.noise)
        fits.append(replace(since, evidence=earlier.evidence + since.evidence))
    if (to_come := last - max(seen.year, first - 1)) > 0:
        unshifted = _fitted(people, prior, years, totals.noise)
        fits.append(replace(unshifted, evidence=unshifted.evidence + np.log(to_come)))
    return fits


@dataclass(frozen=True)
class Belief:
    """The mean and the standard deviation of each stand-in's log elasticity in the coming year."""

    people: StandIns
    mean: Floats
    spread: Floats
    spending: float

    @classmethod
    def of(cls, seen: PlannerObservation) -> Self | None:
        """From all the totals so far. None if nobody worked in year 0."""
        assert seen.totals
        if (people := StandIns.of(seen.totals.brackets)) is None:
            return None
        fits, bands = _explanations(people, seen, seen.totals), people.bands
        chance = scipy.special.softmax([fit.evidence for fit in fits])
        means = np.array([bands @ fit.mean for fit in fits])
        variances = np.array([((bands @ fit.covariance) * bands).sum(axis=1) for fit in fits])
        mean = chance @ means
        spread = np.sqrt(chance @ (variances + (means - mean) ** 2))
        return cls(people, mean, spread, seen.spending)

    def economy(self) -> Economy:
        """One economy whose welfare is the expected: half of each person lies on either side."""
        sides = np.array([self.mean - self.spread, self.mean + self.spread])
        return self.people.economy(sides, self.spending)
