"""What a tax office could tabulate for each bracket, from the planner's observation alone."""

from itertools import pairwise

import numpy as np

from ...prompts.variables import BracketFacts, BracketResponse, Change
from ..observations import PlannerObservation


def bracket_facts(seen: PlannerObservation) -> list[BracketFacts]:
    """Who is in each bracket, and whose income its rate applies to."""
    schedule, weights = seen.schedule, seen.marginal_weights
    bracket = schedule.bracket(seen.income)
    facts: list[BracketFacts] = []
    for i, (lower, upper) in enumerate(pairwise([*schedule.edges, np.inf])):
        inside = bracket == i
        taxed = np.clip(seen.income, lower, upper) - lower
        facts.append(
            BracketFacts(
                lower=lower,
                rate=schedule.rates[i],
                workers=int(inside.sum()),
                income=float(seen.income[inside].sum()),
                weight_share=float(100 * weights[inside].sum() / weights.sum()),
                taxed_income=float(taxed.sum()),
                payers_weight=float(np.average(weights, weights=taxed) / weights.mean())
                if taxed.any()
                else 0.0,
            )
        )
    return facts


def last_change(seen: PlannerObservation) -> Change | None:
    """Workers count in their old bracket, so that a move between brackets hides nothing."""
    rates, before = seen.rates_before_change, seen.income_before_change
    if seen.changed_in is None or rates is None or before is None:
        return None
    schedule = seen.schedule
    bracket = schedule.bracket(before)
    responses = [
        BracketResponse(
            lower=lower,
            rate_before=rates[i],
            rate_after=schedule.rates[i],
            workers=int((bracket == i).sum()),
            income_before=float(before[bracket == i].sum()),
            income_after=float(seen.income[bracket == i].sum()),
        )
        for i, lower in enumerate(schedule.edges)
    ]
    return Change(seen.changed_in, responses)
