"""Saez's optimal-tax formulas (Saez 2001; Karten et al. 2025, appendix D).

Each is rate = (1 - G) / (1 - G + alpha e). `weights` are marginal social weights g, at any scale.
Where income effects matter, e is the compensated elasticity, and a weight also counts the tax that
its worker stops paying when it gets one more unit of rebate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from .arrays import Bools, Floats
from .economy import Economy
from .outcome import Outcome
from .population.participation import Prospects
from .preferences import MAX_HOURS
from .tax import LOWEST_RATE, Limits, Schedule

_BANDWIDTH = 0.15
"""Those whose fixed cost is within about this share of their gain from working may well move."""


def saez_rate(mean_weight: float, pareto: float, elasticity: float) -> float:
    """(1 - G) / (1 - G + alpha e), in percent.

    It is 0 where those taxed weigh no less than the average.
    """
    gain = 1 - mean_weight
    return 100 * gain / (gain + pareto * elasticity) if gain > 1e-12 else 0.0


def _bracket_rate(
    income: Floats, weights: Floats, lower: float, upper: float, elasticity: float, count: Floats
) -> float:
    base = count * (np.clip(income, lower, upper) - lower)
    inside = (count * income)[(income > lower) & (income < upper)]
    if not inside.size:
        return float("nan")
    mean_weight = float(weights @ base / (np.average(weights, weights=count) * base.sum()))
    return saez_rate(mean_weight, float(inside.sum() / base.sum()), elasticity)


def top_rate(income: Floats, weights: Floats, threshold: float, elasticity: float) -> float:
    """The best rate in percent above the yearly income z* (Diamond and Saez 2011).

    alpha = z_M / (z_M - z*), where z_M is the mean income above z*. It is NaN if nobody earns that
    much.
    """
    return _bracket_rate(income, weights, threshold, np.inf, elasticity, np.ones(len(income)))


def flat_rate(income: Floats, weights: Floats, elasticity: float) -> float:
    """The best single rate in percent (Karten et al. 2025, appendix D).

    alpha = 1 and G = sum(g z) / (z_M sum(g)), where z_M is the mean yearly income.
    """
    return top_rate(income, weights, 0, elasticity)


def nonlinear_rates(income: Floats, weights: Floats, at: Floats, elasticity: float) -> Floats:
    """The marginal rate in percent at each yearly income in `at` (Saez 2001).

    alpha = z h(z) / (1 - H(z)), where H is the distribution of income. z h(z) is the density of log
    income, smoothed by a normal kernel with Silverman's bandwidth.
    """
    logs = np.log(np.maximum(income, 1))
    width = max(0.9 * float(logs.std()) * len(logs) ** -0.2, 1e-3)
    rates: list[float] = []
    for point in np.log(at):
        distance = (logs - point) / width
        above = np.array(scipy.special.ndtr(distance), dtype=float)
        near = np.exp(-(distance**2) / 2) / (width * np.sqrt(2 * np.pi))
        mean_weight = float(weights @ above / (weights.mean() * above.sum()))
        rates.append(saez_rate(mean_weight, float(near.sum() / above.sum()), elasticity))
    return np.array(rates)


def piecewise_rates(
    schedule: Schedule,
    income: Floats,
    weights: Floats,
    elasticity: float,
    headcount: Floats | None = None,
) -> Floats:
    """One rate a bracket, in percent (Karten et al. 2025, appendix D).

    alpha = C / B and G = A / B. B is the income that the bracket's rate applies to, A is the same
    with each unit weighted by g over its mean, and C is the whole income of those inside the
    bracket. An empty bracket keeps its rate. `headcount` gives survey weights.
    """
    count = np.ones(len(income)) if headcount is None else headcount
    bounds = zip(schedule.edges, [*schedule.edges[1:], np.inf], strict=True)
    rates = np.array(
        [_bracket_rate(income, weights, lower, upper, elasticity, count) for lower, upper in bounds]
    )
    return np.where(np.isnan(rates), schedule.rates, rates)


@dataclass(frozen=True)
class Earnings:
    """What workers earned once they had settled under a schedule."""

    schedule: Schedule
    hours: Floats
    income: Floats
    headcount: Floats

    def interior(self) -> Bools:
        """Who can respond: not at an edge or a limit on hours, and taxed at under 100%."""
        at_edge = self.schedule.bracket(self.income * (1 - 1e-3)) != self.schedule.bracket(
            self.income * 1.001
        )
        keeps = self.schedule.marginal_rate(self.income) < 100
        return ~at_edge & keeps & (self.hours > 1e-6) & (self.hours < MAX_HOURS - 1e-6)


def regression_sums(before: Earnings, after: Earnings) -> Floats:
    """sum(x y) and sum(x x), for each worker's y = change in log z and x = change in log(1 - rate).

    Sums from several pairs of schedules add up. Differencing takes out skill, which a pooled
    regression would confound with the rate.
    """
    free = before.interior() & after.interior()
    old, new = before.income[free], after.income[free]
    x = np.log(
        (100 - after.schedule.marginal_rate(new)) / (100 - before.schedule.marginal_rate(old))
    )
    weighted = x * after.headcount[free] / after.headcount.mean()
    return np.array([weighted @ np.log(new / old), weighted @ x])


def elasticity_from(sums: Floats) -> float | None:
    """The slope of the regression, or None while no free worker's rate has changed."""
    return float(sums[0] / sums[1]) if sums[1] > 1e-10 else None


def perturbations(schedule: Schedule, points: float = 5) -> list[Schedule]:
    """Every rate lower, and every rate higher, by some points."""
    rates = np.array(schedule.rates)
    lowest = np.where(rates < 0, LOWEST_RATE, 0)
    return [schedule.with_rates(np.clip(rates + step, lowest, 99)) for step in (-points, points)]


def estimate_elasticity(centre: Earnings, perturbed: Sequence[Earnings]) -> float | None:
    """The elasticity of income to the net-of-tax rate, from perturbed schedules."""
    return elasticity_from(np.sum([regression_sums(centre, other) for other in perturbed], axis=0))


def rational_elasticity(economy: Economy, schedule: Schedule) -> float | None:
    """The elasticity that the regression finds among rational workers near a schedule."""
    tried = [(trial, economy.equilibrium(trial)) for trial in (schedule, *perturbations(schedule))]
    centre, *others = (
        Earnings(trial, outcome.hours, outcome.income, economy.headcount)
        for trial, outcome in tried
    )
    return estimate_elasticity(centre, others)


def net_earnings(schedule: Schedule, outcome: Outcome) -> Floats:
    """(1 - t) z: each yearly income, at the share of it that its marginal rate t leaves."""
    return outcome.income * (1 - schedule.marginal_rate(outcome.income) / 100)


def mean_elasticity(economy: Economy, schedule: Schedule) -> float:
    """The compensated elasticity of rational workers' total income under a schedule."""
    outcome = economy.equilibrium(schedule)
    elasticities = economy.preferences.compensated_elasticity(
        net_earnings(schedule, outcome), outcome.post_tax_income
    )
    return float(np.average(elasticities, weights=economy.headcount * outcome.income + 1e-300))


def _at_the_margin(economy: Economy, prospects: Prospects) -> Floats:
    """Each worker's chance of stopping work, for each unit of utility that working loses.

    It is the density of fixed costs at the gain from working, smoothed by a normal kernel in logs.
    """
    assert economy.preferences.fixed_cost is not None
    costs = economy.preferences.fixed_cost.clip(min=1e-300)
    distance = (np.log(costs) - np.log(prospects.gain)) / _BANDWIDTH
    density = np.exp(-(distance**2) / 2) / (_BANDWIDTH * np.sqrt(2 * np.pi))
    return np.where(prospects.income > 0, density / prospects.gain, 0)


def saez_step(
    economy: Economy,
    schedule: Schedule,
    outcome: Outcome,
    elasticity: float | None = None,
    rebate_value: float = 1.0,
) -> Floats:
    """Each bracket's rate by the formula with income effects and participation (Saez 2001, 2002).

    Without an `elasticity`, each worker has its own. `rebate_value` is what one more unit of rebate
    is worth against one of revenue. It is below 1 only where spending takes all the revenue.
    """
    income, count, preferences = outcome.income, economy.headcount, economy.preferences
    at = net_earnings(schedule, outcome), outcome.post_tax_income
    response = income * (elasticity or preferences.compensated_elasticity(*at))
    responds = Earnings(schedule, outcome.hours, income, count).interior()
    marginal_tax = responds * income * schedule.marginal_rate(income) / 100
    tax_effect = marginal_tax * preferences.income_effect(*at)
    weights = economy.marginal_weights(outcome)
    # Those who stop working take all their tax with them. A larger rebate makes some stop too.
    in_work, tax_in_work, leaving, through_rebate = income, 0 * income, 0 * income, 0.0
    if preferences.fixed_cost is not None:
        prospects = Prospects.of(economy.skill, preferences, schedule, outcome.rebate)
        in_work, tax_in_work = prospects.income, prospects.tax
        margin = _at_the_margin(economy, prospects)
        leaving = margin * prospects.marginal_utility
        when_idle = preferences.marginal_utility(np.array(outcome.rebate))
        through_rebate = outcome.mean((leaving - margin * when_idle) * tax_in_work)
    scale = rebate_value * (1 - outcome.mean(tax_effect) - through_rebate) / outcome.mean(weights)
    net_weights = scale * weights + tax_effect
    rates: list[float] = []
    uppers = [*schedule.edges[1:], np.inf]
    for rate, lower, upper in zip(schedule.rates, schedule.edges, uppers, strict=True):
        inside, base = (income > lower) & (income < upper), np.clip(in_work, lower, upper) - lower
        gain = float((count * (1 - net_weights)) @ (np.clip(income, lower, upper) - lower))
        gain -= float((count * leaving * tax_in_work) @ base)
        loss = float(count[inside] @ response[inside])
        # The tax that leavers take depends on this rate. Allowing for that keeps the step short.
        own_part = float((count * leaving) @ base**2) * (1 - rate / 100)
        # This is t / (1 - t) = gain / loss. Where the gain is negative, so is the rate.
        best = (100 * gain + own_part * rate) / max(
            gain + loss + own_part, (loss + own_part) / 2, 1e-300
        )
        rates.append(max(best, LOWEST_RATE) if loss or own_part > 1e-9 else rate)
    return np.array(rates)


def _fixed_point(
    economy: Economy, start: Schedule, limits: Limits, elasticity: float | None, rebate_value: float
) -> Schedule:
    schedule = start
    for turn in range(40):
        outcome = economy.equilibrium(schedule, tolerance=1e-5)
        target = saez_step(economy, schedule, outcome, elasticity, rebate_value)
        move = limits.within(target) - schedule.rates
        if np.abs(move).max() < 0.01:
            break
        # Shrinking steps end the cycles that workers leaping between brackets would keep up.
        schedule = schedule.with_rates(np.round(schedule.rates + move / (1 + turn / 4), 4))
    return schedule


def saez_schedule(
    economy: Economy, start: Schedule, limits: Limits, elasticity: float | None = None
) -> Schedule:
    """The formula, applied to rational workers until the rates stop changing.

    If that leaves a deficit, revenue is given more and more weight until it does not.
    """
    schedule = _fixed_point(economy, start, limits, elasticity, 1.0)
    if not economy.equilibrium(schedule).deficit:
        return schedule
    low, high, schedule = 0.0, 1.0, _fixed_point(economy, schedule, limits, elasticity, 0.0)
    for _ in range(12):
        middle = (low + high) / 2
        tried = _fixed_point(economy, schedule, limits, elasticity, middle)
        if economy.equilibrium(tried).deficit:
            high = middle
        else:
            low, schedule = middle, tried
    return schedule


def grid_around(start: Schedule, limits: Limits) -> list[Schedule]:
    """`start` and its neighbours, each with one rate, or all, moved by 5 or 10 points."""
    size = len(start.rates)
    moves = [
        step * row for row in np.vstack([np.eye(size), np.ones(size)]) for step in (-10, -5, 5, 10)
    ]
    near = [start.with_rates(limits.within(start.rates + move)) for move in moves]
    return list(dict.fromkeys([start, *near]))
