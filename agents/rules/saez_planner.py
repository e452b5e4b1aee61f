"""The `saez` planner, and the estimates that it shares with the analyst's tools."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...tools.arrays import Floats
from ...tools.economy import Economy
from ...tools.rational.optimum import climb, fewest_changes, rational_objective
from ...tools.saez import Earnings, saez_schedule
from ..observations import Memory, PlannerObservation
from . import estimation, one_elasticity

_PROBE = 3.0


def is_pooled(memory: Memory) -> bool:
    """Whether this memory holds the paper's one elasticity, and not a panel."""
    return "sums" in memory


def _best_rates(economy: Economy, seen: PlannerObservation, earlier: Floats) -> Floats:
    """Saez's formula, and then line searches, since it misses workers who leap between brackets."""
    limits, now = seen.limits, seen.limits.within(seen.schedule.rates)
    objective = rational_objective(economy, seen.schedule.edges)
    formula = saez_schedule(economy, seen.schedule.with_rates(now), limits).rates
    starts = np.unique(np.vstack([formula, limits.within(earlier)]), axis=0)
    if not economy.preferences.linear_in_money:  # where each trial costs thirty times as much
        starts = starts[[objective(starts).argmax()]]
    low, high = np.full(len(now), float(limits.min_rate)), np.full(len(now), float(limits.max_rate))
    peaks = np.array([climb(objective, start, low, high, rounds=16) for start in starts])
    best = fewest_changes(objective, peaks[objective(peaks).argmax()], now)
    # A peak may lie at the edge of a cliff, so the rates are judged by their worst neighbour.
    nudges = 0.05 * np.vstack([np.zeros(len(now)), np.eye(len(now)), -np.eye(len(now))])
    steps = np.vstack([nudges, np.ones(len(now)) / 20]) * np.array([2, 6])[:, None, None]
    tried = np.clip((best + steps.reshape(-1, len(now))).round(2), low, high)
    around = np.clip(tried[:, None] + nudges, low, high).reshape(-1, len(now))
    return tried[objective(around).reshape(len(tried), -1).min(axis=1).argmax()]


def memory_with_year(
    memory: Memory, seen: PlannerObservation, estimate: str, may_shift: bool = False
) -> Memory:
    """The memory once the year that has ended is added to it. It keeps its kind of `estimate`.

    If the economy `may_shift`, a year that the fit does not explain becomes the first of a new fit.
    """
    is_one = is_pooled(memory) or (estimate == "pooled" and "panel" not in memory)
    if is_one and not may_shift:
        return memory | one_elasticity.elasticity_with_year(memory, seen)
    earnings = Earnings(seen.schedule, seen.hours, seen.income, seen.headcount)
    is_lagged = seen.day == seen.year and not seen.workers_foresee
    year = earnings, seen.rebate, seen.marginal_weights, is_lagged, seen.usual_income
    panel = estimation.panel_with_year(memory.get("panel"), *year)
    if may_shift and "panel" in memory and estimation.is_surprised(memory["panel"], panel):
        panel = estimation.panel_with_year(None, *year)
        memory = {key: value for key, value in memory.items() if key not in ("sums", "solved_for")}
    memory = memory | {"panel": panel}
    if is_one:
        return memory | one_elasticity.elasticity_with_year(memory, seen)
    if (fit := estimation.fitted(panel, seen.spending)) is None:
        return memory | {"target": seen.limits.within(np.subtract(seen.schedule.rates, 20))}
    # The search is made again only when there is news.
    preferences, ever_free = fit.earners.preferences, estimation.ever_free(panel)
    facts = [preferences.eta, ever_free, seen.limits.min_rate, seen.limits.max_rate]
    facts += fit.participation.values()
    facts = np.append(np.log(preferences.elasticity), facts + [seen.spending] * may_shift)
    known = memory.get("solved_for", np.zeros(0))
    if known.shape == facts.shape and np.abs(known - facts).max() < 0.002:
        return memory
    earlier = memory.get("target", np.array(seen.schedule.rates))
    target, now = _best_rates(fit.economy, seen, earlier), np.array(seen.schedule.rates)
    if may_shift and fit.is_assumed and np.abs(target - now).max() < _PROBE:
        # Rates that hardly move would show nothing of the new elasticities.
        target = seen.limits.within(
            now + np.where(now - _PROBE < seen.limits.min_rate, 1, -1) * _PROBE
        )
    return memory | {"target": target, "solved_for": facts}


def target_rates(seen: PlannerObservation, memory: Memory) -> Floats:
    """The best rates by what the memory holds, in percent."""
    return one_elasticity.saez_rates(seen, memory) if is_pooled(memory) else memory["target"]


@dataclass(frozen=True)
class SaezPlanner:
    """It estimates how incomes answer the rates, and moves toward the best rates for that."""

    estimate: str = "bands"
    may_shift: bool = False
    """Whether the scenario has shocks. It is told neither when they come nor what they are."""

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[Floats, Memory]:
        """The change toward those rates, in points."""
        memory = memory_with_year(memory, seen, self.estimate, self.may_shift)
        change = target_rates(seen, memory) - seen.schedule.rates
        # Shrinking steps end the cycles that the bare formula keeps up where workers leap.
        return change / (1 + max(0, seen.year - 3) / 4) if is_pooled(memory) else change, memory
