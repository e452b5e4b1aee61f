"""What a run is scored against: current law, Saez and the optimum, all with rational workers."""

import hashlib
import pickle
import threading

import numpy as np
from pydantic import BaseModel

from ...tools.economy import Economy, Outcome
from ...tools.optimum import MAX_EXACT, optimal_schedule, quantile_bands
from ...tools.saez import rational_elasticity, saez_schedule
from ...tools.tax import Schedule
from ...tools.welfare import near_zero_share
from ..record import Record
from ..record.migrations import solution_from_format_1
from ..setup import Society

_MAX_SOLVED = 64


class Yardstick(BaseModel):
    """A schedule, with its rates in percent, and the welfare of rational workers under it."""

    edges: list[float]
    rates: list[float]
    swf: float

    @property
    def schedule(self) -> Schedule:
        """Its edges and rates alone."""
        return Schedule(tuple(self.edges), tuple(self.rates))


class Solution(BaseModel):
    """The three schedules that a run is scored against, and the elasticity behind Saez's."""

    baseline: Yardstick
    saez: Yardstick
    optimal: Yardstick
    """The best schedule found, which is not proven to be the best there is."""
    elasticity: float
    warnings: list[str]


def idle_earners_warning(economy: Economy, outcome: Outcome, under: str) -> list[str]:
    """A warning if near-zero earners carry most of the welfare."""
    share = near_zero_share(
        outcome.income, economy.baseline_income, outcome.weights * outcome.utility
    )
    if share <= 0.5:
        return []
    why = (
        "its level means little. Raise economy.income_floor, or use baseline_income weights"
        if economy.weights == "current_income"
        else "it mostly measures the rebate that they live on"
    )
    return [
        f"Under {under}, workers with near-zero income carry {share:.0%} of the welfare, so {why}."
    ]


def _solve(society: Society, elasticity: float | None) -> Solution:
    economy, limits, baseline = society.economy, society.scenario.limits, society.baseline.schedule
    # Both searches start from current law, so that runs that begin elsewhere share their
    # yardsticks.
    edges = society.start.edges
    start = Schedule(edges, tuple(limits.within(baseline.marginal_rate(np.array(edges)))))
    few = quantile_bands(economy, 10 * MAX_EXACT)
    if elasticity is None:
        found = rational_elasticity(few, start)
        elasticity = found if found and found > 0 else economy.preferences.elasticity
    schedules = (
        baseline,
        saez_schedule(few, start, limits, elasticity),
        optimal_schedule(economy, start, limits),
    )
    outcomes = [economy.equilibrium(each) for each in schedules]
    law, saez, optimal = (
        Yardstick(edges=list(each.edges), rates=list(each.rates), swf=outcome.swf)
        for each, outcome in zip(schedules, outcomes, strict=True)
    )
    warnings = idle_earners_warning(economy, outcomes[2], "the optimal schedule")
    best = saez if saez.swf > optimal.swf else optimal
    return Solution(baseline=law, saez=saez, optimal=best, elasticity=elasticity, warnings=warnings)


_solved: dict[str, Solution] = {}
_solving = threading.Lock()


def problem_of(society: Society) -> str:
    """A hash of all that the solution depends on. It takes the whole economy, to miss no part."""
    limits = society.scenario.limits
    schedules = repr(
        (limits.min_rate, limits.max_rate, society.start.edges, society.baseline.schedule)
    )
    return hashlib.sha256(schedules.encode() + pickle.dumps(society.economy)).hexdigest()


def solution_of(society: Society, elasticity: float | None = None) -> Solution:
    """The society's yardsticks. Recent ones are kept, since a study's cells share them."""
    key = f"{problem_of(society)} {elasticity}"
    with _solving:
        if key not in _solved:
            if len(_solved) >= _MAX_SOLVED:
                del _solved[next(iter(_solved))]
            _solved[key] = _solve(society, elasticity)
        return _solved[key]


def stored_solution(record: Record) -> Solution | None:
    """The solution that a run keeps, once it has been scored."""
    known = record.fact("solution") or solution_from_format_1(record)
    return Solution.model_validate(known) if known else None
