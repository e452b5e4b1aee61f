"""What a tax office could tabulate for each bracket, from the planner's observation alone."""

from itertools import pairwise

import numpy as np

from ...prompts.variables import BracketEmployment, BracketFacts, BracketResponse, Change
from ...tools.arrays import Bools, Floats, Ints
from ..observations import PlannerObservation


def people_in(headcount: Floats) -> float:
    """The number of people whom some workers stand for.

    Survey weights may add up to only a few, and a fraction is then given to three digits.
    """
    count = float(headcount.sum())
    return round(count) if count >= 100 or count.is_integer() else float(f"{count:.3g}")


def _brackets(seen: PlannerObservation, income: Floats) -> Ints:
    """Each worker's bracket. Where working is a choice, those who do not are in none."""
    bracket = seen.schedule.bracket(income)
    return np.where(income > 0, bracket, -1) if len(seen.usual_income) else bracket


def employment_facts(seen: PlannerObservation) -> list[BracketEmployment]:
    """Who works, by the bracket of their usual pay. Empty where working is no choice."""
    bracket, count = seen.schedule.bracket(seen.usual_income), seen.headcount
    weight, before = count * seen.marginal_weights, seen.income_before_change

    def working(income: Floats, inside: Bools) -> float:
        return 100 * float(np.average(income[inside] > 0, weights=count[inside]))

    return [
        BracketEmployment(
            lower=lower,
            people=people_in(count[inside]),
            working=working(seen.income, inside),
            working_before=None if before is None else working(before, inside),
            idle_weight_share=float(100 * weight[inside & (seen.income <= 0)].sum() / weight.sum()),
        )
        for i, lower in enumerate(seen.schedule.edges)
        if (inside := bracket == i).any()
    ]


def bracket_facts(seen: PlannerObservation) -> list[BracketFacts]:
    """Who is in each bracket, and whose income its rate applies to."""
    if seen.totals:
        return seen.totals.brackets
    schedule, weights, count = seen.schedule, seen.marginal_weights, seen.headcount
    bracket, earned, weight = _brackets(seen, seen.income), count * seen.income, count * weights
    all_weight, people, facts = weight.sum(), float(count.sum()), list[BracketFacts]()
    for i, (lower, upper) in enumerate(pairwise([*schedule.edges, np.inf])):
        inside = bracket == i
        taxed = count * (seen.income.clip(lower, upper) - lower)
        all_taxed, behind = float(taxed.sum()), float((weights * taxed).sum())
        facts.append(
            BracketFacts(
                lower=lower,
                rate=schedule.rates[i],
                workers=people_in(count[inside]),
                income=float(earned[inside].sum()),
                weight_share=float(100 * weight[inside].sum() / all_weight),
                taxed_income=all_taxed,
                payers_weight=all_taxed and float(behind / all_taxed / (all_weight / people)),
            )
        )
    return facts


def last_change(seen: PlannerObservation) -> Change | None:
    """Workers count in their old bracket, so that a move between brackets hides nothing."""
    rates, before = seen.rates_before_change, seen.income_before_change
    if seen.changed_in is None or rates is None or before is None:
        return None
    schedule, count = seen.schedule, seen.headcount
    bracket = _brackets(seen, before)
    responses = [
        BracketResponse(
            lower=lower,
            rate_before=rates[i],
            rate_after=schedule.rates[i],
            workers=people_in(count[bracket == i]),
            income_before=float((count * before)[bracket == i].sum()),
            income_after=float((count * seen.income)[bracket == i].sum()),
        )
        for i, lower in enumerate(schedule.edges)
    ]
    return Change(seen.changed_in, responses)
