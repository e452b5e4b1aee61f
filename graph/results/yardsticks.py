"""What a run is scored against: current law, Saez and the optimum, all with rational workers."""

import hashlib
import pickle
import threading
from dataclasses import replace
from functools import partial

import numpy as np
from cachetools import LRUCache
from pydantic import BaseModel

from ...tools.arrays import Floats
from ...tools.economy import Economy
from ...tools.outcome import Outcome
from ...tools.rational.optimum import MAX_EXACT, funded, optimal_schedule, quantile_bands
from ...tools.saez import mean_elasticity, rational_elasticity, saez_schedule
from ...tools.tax import Schedule
from ...tools.welfare import median, near_zero_share
from ..record import Record
from ..setup import Society

_MAX_SOLVED = 64
FEW_WORKERS = 30
"""A rate that rests on fewer is mostly the luck of who was drawn."""


class Yardstick(BaseModel):
    """A schedule, with its rates in percent, and the welfare of rational workers under it."""

    edges: list[float]
    rates: list[float]
    swf: float
    workers: list[int] = []
    """How many workers' incomes reach each bracket. A weighted table's rows count as one each."""
    deficit: float = 0.0

    @property
    def welfare(self) -> float | None:
        """None under a deficit, which nobody pays and so would flatter it."""
        return None if self.deficit else self.swf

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
    assumptions: list[str] = []
    """What the figures rest on, which `solve` fills in."""


Solutions = dict[int, Solution]
"""Of each economy that a run has had, by its society's `shocks_so_far`."""


def idle_earners_warning(economy: Economy, outcome: Outcome, under: str) -> list[str]:
    """A warning if near-zero earners carry most of the welfare."""
    typical = median(economy.baseline_income, economy.headcount)
    welfare = economy.headcount * outcome.weights * outcome.utility
    share = near_zero_share(outcome.income, economy.baseline_income, typical, welfare)
    if share <= 0.5 or economy.weights == "rawlsian":
        return []
    why = (
        "its level means little. Raise economy.income_floor, or use baseline_income weights"
        if economy.weights == "current_income"
        else "it mostly measures the rebate that they live on"
    )
    return [
        f"Under {under}, workers with near-zero income carry {share:.0%} of the welfare, so {why}."
    ]


def workers_reaching(schedule: Schedule, income: Floats) -> list[int]:
    """How many workers each rate rests on: those who earn at least its bracket's lower edge."""
    return [int((income >= edge * (1 - 1e-9)).sum()) for edge in schedule.edges]


def few_workers_warning(solution: Solution) -> list[str]:
    """A warning if some upper brackets' best rates are sampling noise."""
    best = solution.optimal
    few = [
        f"{count:,} from {edge:,.0f}"
        for edge, count in list(zip(best.edges, best.workers, strict=False))[1:]
        if count < FEW_WORKERS
    ]
    if not few:
        return []
    return [
        f"Few workers reach the upper brackets ({'; '.join(few)}), so their best rates are mostly "
        "sampling noise. Use more people before you quote those rates."
    ]


def deficit_warning(solution: Solution) -> list[str]:
    """A warning if current law, or every schedule, leaves a deficit."""
    if solution.optimal.deficit:
        return [
            "No schedule was found that pays for the spending and credits, so there is no optimum, "
            "and welfare and both shares are null. Lower economy.spending, or widen the limits on "
            "the rates."
        ]
    if not solution.baseline.deficit:
        return []
    return [
        f"Current law leaves a deficit of {solution.baseline.deficit:,.0f} a year. Nobody pays it, "
        "so its welfare, and every gain over it, is null."
    ]


def _yardstick(schedule: Schedule, outcome: Outcome) -> Yardstick:
    return Yardstick(
        edges=list(schedule.edges),
        rates=list(schedule.rates),
        swf=outcome.swf,
        workers=workers_reaching(schedule, outcome.income),
        deficit=outcome.deficit,
    )


def scored_economy(society: Society) -> Economy:
    """The economy as the game pays it. Under bounded utility, the rule judge's penalty counts."""
    given = society.scenario.economy
    if given.utility != "bounded" or not given.scores_dissatisfaction:
        return society.economy
    return replace(society.economy, tolerated_rate=society.people["tolerated_rate"].to_numpy(float))


def merit(economy: Economy, schedule: Schedule) -> tuple[float, float]:
    """A key that sorts schedules: by their deficit, and then by rational workers' welfare."""
    outcome = economy.for_comparing().equilibrium(schedule)
    return -outcome.deficit, outcome.swf


def _start(society: Society) -> Schedule:
    """Searches start from current law, so that runs that begin elsewhere share their yardsticks."""
    edges, law = society.start.edges, society.baseline.schedule
    return Schedule(
        edges, tuple(society.scenario.limits.within(law.marginal_rate(np.array(edges))))
    )


def saez_of(society: Society, elasticity: float | None) -> tuple[Schedule, float]:
    """Saez's schedule, and the compensated elasticity behind it.

    Where all workers have the same, it is estimated as in the paper. Else each has its own.
    """
    few, start = quantile_bands(society.economy, 10 * MAX_EXACT), _start(society)
    limits, common = society.scenario.limits, few.preferences.common_elasticity
    if elasticity is None and common is not None:
        estimated = rational_elasticity(few, start)
        elasticity = estimated if estimated and estimated > 0 else common
    schedule = funded(society.economy, saez_schedule(few, start, limits, elasticity), limits)
    return schedule, elasticity or mean_elasticity(few, schedule)


def _search_starts(society: Society, saez: Schedule) -> list[Schedule]:
    """Where dissatisfaction counts, welfare jumps, so the search begins from more places."""
    tolerated, start = scored_economy(society).tolerated_rate, _start(society)
    if tolerated is None:
        return [saez]
    limits = society.scenario.limits
    # Under a flat tax at a tolerated rate, all who tolerate that much are just satisfied.
    levels = np.quantile(tolerated, [0, 0.25, 0.5], method="lower")
    flat = [start.with_rates(limits.within([level] * len(start.edges))) for level in levels]
    return [optimal_schedule(society.economy, start, limits, [saez]), *flat]


def _solve(society: Society, elasticity: float | None) -> Solution:
    economy, start = scored_economy(society), _start(society)
    saez, elasticity = saez_of(society, elasticity)
    others = _search_starts(society, saez)
    optimum = optimal_schedule(economy, start, society.scenario.limits, others)
    tried = [optimum, saez] if economy.tolerated_rate is None else [optimum, saez, start, *others]
    schedules = society.baseline.schedule, saez, max(tried, key=partial(merit, economy))
    outcomes = [economy.equilibrium(schedule) for schedule in schedules]
    law, formula, best = map(_yardstick, schedules, outcomes)
    warnings = idle_earners_warning(economy, outcomes[2], "the optimal schedule")
    return Solution(
        baseline=law, saez=formula, optimal=best, elasticity=elasticity, warnings=warnings
    )


def share_of_gain(economy: Economy, solution: Solution, schedule: Schedule) -> float | None:
    """The schedule's gain in welfare over current law, as a share of the optimum's.

    None if the optimum gains nothing, or if any of the three leaves a deficit.
    """
    exact, law, best = economy.for_comparing(), solution.baseline.swf, solution.optimal.swf
    if exact is not economy:
        law, best = (
            exact.equilibrium(yardstick.schedule).swf
            for yardstick in (solution.baseline, solution.optimal)
        )
    rational = exact.equilibrium(schedule)
    is_unfunded = rational.deficit or solution.baseline.deficit or solution.optimal.deficit
    if is_unfunded or best - law <= 1e-9 * abs(law):
        return None
    return (rational.swf - law) / (best - law)


_solved = LRUCache[str, Solution](_MAX_SOLVED)
_solving = threading.Lock()


def problem_of(society: Society) -> str:
    """A hash of all that the solution depends on. It takes the whole economy, to miss no part."""
    limits = society.scenario.limits
    schedules = repr(
        (limits.min_rate, limits.max_rate, society.start.edges, society.baseline.schedule)
    )
    return hashlib.sha256(schedules.encode() + pickle.dumps(scored_economy(society))).hexdigest()


def solution_of(society: Society, elasticity: float | None = None) -> Solution:
    """The society's yardsticks. Recent ones are kept, since a study's cells share them."""
    key = f"{problem_of(society)} {elasticity}"
    with _solving:
        if key not in _solved:
            _solved[key] = _solve(society, elasticity)
        return _solved[key]


def counting_dissatisfaction(society: Society) -> Society:
    """The society with the scores that every new run has, though it be an older release's."""
    if society.scenario.economy.scores_dissatisfaction:
        return society
    scenario = society.scenario.changed({"economy.scores_dissatisfaction": True})
    return replace(society, scenario=scenario)


def stored_solution(record: Record, society: Society) -> Solution | None:
    """The solution that a run keeps, once it has been scored."""
    known = record.solution(society)
    return Solution.model_validate(known) if known else None


def eras_of(record: Record, society: Society) -> list[Society]:
    """The society in each economy that the run has opened a year in, or else in its first."""
    last = max(record.years(), default=0)
    years = [0, *(shock.year for shock in society.scenario.shocks if shock.year <= last)]
    return list({era.shocks_so_far: era for era in map(society.in_year, years)}.values())


def stored_solutions(record: Record, society: Society) -> Solutions | None:
    """The solution of every economy so far, if the run keeps them all."""
    known = {era.shocks_so_far: stored_solution(record, era) for era in eras_of(record, society)}
    solved = {count: solution for count, solution in known.items() if solution}
    return solved if len(solved) == len(known) else None
