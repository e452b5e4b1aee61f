"""The paper's estimate, `planner.estimate = "pooled"`: one elasticity, and no income effect."""

import math

import numpy as np

from ...tools.arrays import Floats
from ...tools.preferences import MAX_HOURS
from ...tools.saez import Earnings, elasticity_from, piecewise_rates, regression_sums
from ...tools.tax import Schedule, post_tax_income
from ...tools.toolkit import income_tax, invoke_tool
from ..observations import Memory, PlannerObservation
from .estimation import PRIOR_ELASTICITY

_PANEL = 5_000  # workers followed from year to year, which bounds the memory


def elasticity_with_year(memory: Memory, seen: PlannerObservation) -> Memory:
    """Add the year that has ended to the regression of income changes on rate changes."""
    panel = slice(None, None, math.ceil(len(seen.hours) / _PANEL))
    now = Earnings(seen.schedule, seen.hours[panel], seen.income[panel], seen.headcount[panel])
    sums = np.zeros(2)
    if "sums" in memory:
        schedule = seen.schedule.with_rates(memory["rates"])
        before = Earnings(schedule, memory["hours"], memory["income"], now.headcount)
        sums = memory["sums"] + regression_sums(before, now)
    return {"rates": seen.schedule.rates, "hours": now.hours, "income": now.income, "sums": sums}


def elasticity(memory: Memory) -> float:
    """The elasticity that the years in this memory show, kept from 0.01 to 5."""
    estimated = elasticity_from(memory["sums"])
    return PRIOR_ELASTICITY if estimated is None else float(np.clip(estimated, 0.01, 5))


def saez_rates(seen: PlannerObservation, memory: Memory) -> Floats:
    """The piecewise formula at today's incomes, in percent."""
    return piecewise_rates(
        seen.schedule, seen.income, seen.marginal_weights, elasticity(memory), seen.headcount
    )


def forecast(seen: PlannerObservation, schedule: Schedule, e: float) -> tuple[float, float]:
    """The tax a head and welfare if each income moved as z' = z ((1 - t') / (1 - t))^e.

    That response implies a cost of effort of (1 - t) z (z'/z)^(1 + 1/e) / (1 + 1/e).
    """
    kept = np.maximum(1 - seen.schedule.marginal_rate(seen.income) / 100, 0.01)
    most = MAX_HOURS / np.maximum(seen.hours, 1)

    def effort(ratio: Floats | float) -> Floats:
        return kept * seen.income * ratio ** (1 + 1 / e) / (1 + 1 / e)

    # Each worker takes the best of the responses to each bracket's rate.
    ratios = np.array([np.minimum(((1 - rate / 100) / kept) ** e, most) for rate in schedule.rates])
    gain_from_ratio = seen.income * ratios - schedule.tax(seen.income * ratios) - effort(ratios)
    ratio = ratios[gain_from_ratio.argmax(axis=0), np.arange(len(kept))]
    taxed = invoke_tool(
        income_tax,
        income=seen.income * ratio,
        edges=schedule.edges,
        rates=schedule.rates,
        headcount=seen.headcount,
        spending=seen.spending,
    )
    before = post_tax_income(seen.income, seen.schedule.tax(seen.income), seen.rebate)
    gain = taxed["post_tax_income"] - before - effort(ratio) + effort(1.0)
    welfare = seen.recent[-1].swf + float((seen.headcount * seen.marginal_weights) @ gain)
    return taxed["revenue"] / seen.headcount.sum(), welfare
