"""Exact best responses.

Within a bracket the budget is linear and utility is concave in hours, so each bracket has one best
point. The best of those points is the global optimum, whether rates rise or fall.
"""

import numpy as np

from .arrays import Floats
from .preferences import MAX_HOURS, Preferences
from .tax import tax_at_edges


def best_responses(
    skill: Floats, preferences: Preferences, edges: Floats, rates: Floats, rebate: Floats
) -> tuple[Floats, Floats]:
    """Weekly hours and yearly tax, with a row for each schedule and a column for each worker.

    `rates` are percent, with a row for each schedule, and `rebate` has one value a schedule.
    """
    shares, preferences = rates / 100, preferences.for_comparing()
    due = tax_at_edges(edges, shares)
    hours = np.zeros((len(rates), len(skill)))
    tax = np.zeros_like(hours)
    best = preferences.utility(rebate[:, None], hours[:1])
    for j, (lower, upper) in enumerate(zip(edges, [*edges[1:], np.inf], strict=True)):
        reach = np.flatnonzero(skill * MAX_HOURS >= lower)
        who = slice(None) if len(reach) == len(skill) else reach
        wage, theirs, share = skill[who], preferences.take(who), shares[:, j, None]
        # In this bracket, consumption = virtual income + net wage * hours.
        virtual = share * lower - due[:, j, None] + rebate[:, None]
        low, high = np.minimum(lower / wage, MAX_HOURS), np.minimum(upper / wage, MAX_HOURS)
        choice = theirs.best_hours(wage, 1 - share, virtual, low, high)
        utility = theirs.utility(virtual + (1 - share) * wage * choice, choice)
        better = utility > best[:, who]
        best[:, who] = np.where(better, utility, best[:, who])
        hours[:, who] = np.where(better, choice, hours[:, who])
        owed = due[:, j, None] + share * (wage * choice - lower)
        tax[:, who] = np.where(better, owed, tax[:, who])
    return hours, tax
