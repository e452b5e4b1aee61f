"""Exact best responses.

Within a bracket the budget is linear and utility is concave in hours, so each bracket has one best
point. The best of those points is the global optimum, whether rates rise or fall.
"""

import numpy as np

from .arrays import Floats
from .preferences import MAX_HOURS, Preferences
from .tax import tax_at_edges

_OUT_OF_REACH = 1e300
_AT_ONCE = 8_000
"""Small arrays cost by their number and not their size, so brackets are joined up to this many."""


class LinearResponses:
    """The same responses for utility that is linear in money, made for trying many schedules.

    At eta 0, a worker who keeps the share k of its pay earns z = k^e z*, where z* is what it would
    earn untaxed, and its work costs it k z / delta. Held within a bracket, both are clipped to
    values that are known beforehand. So no power is taken for each worker and bracket.
    """

    def __init__(self, skill: Floats, preferences: Preferences, edges: Floats) -> None:
        untaxed = skill * preferences.untaxed_hours(skill)
        self.order = np.argsort(untaxed, kind="stable")
        """The workers in the order of the results, by what they would earn untaxed."""
        self._edges, self._untaxed = edges, untaxed[self.order]
        skill, preferences = skill[self.order], preferences.take(self.order)
        self._elasticity, self._delta = preferences.elasticity, preferences.delta
        self._fixed_cost = 0.0 if preferences.fixed_cost is None else preferences.fixed_cost
        hours = np.minimum(np.append(edges, np.inf)[:, None] / skill, MAX_HOURS)
        self._income_at, self._cost_at = skill * hours, preferences.cost_of_hours(hours)
        # A bracket beyond a worker's last hour can never be its best.
        self._cost_at[:-1][edges[:, None] > skill * MAX_HOURS] = _OUT_OF_REACH

    def under(self, rates: Floats) -> tuple[Floats, Floats, Floats]:
        """Income, tax and the cost of work, with a row for each schedule."""
        kept, due = 1 - rates / 100, tax_at_edges(self._edges, rates / 100)
        income, left, value = np.zeros((3, len(rates), len(self._untaxed)))
        value += self._fixed_cost  # which the gain from working has to exceed
        for j, lower in enumerate(map(float, self._edges)):
            share = kept[:, j, None]
            # Without a credit, nobody earns more than it would untaxed.
            who = slice(0 if share.max() > 1 else int(self._untaxed.searchsorted(lower)), None)
            elasticity, delta = (
                value[who] if isinstance(value, np.ndarray) else value
                for value in (self._elasticity, self._delta)
            )
            with np.errstate(over="ignore"):
                earned = share**elasticity * self._untaxed[who]
                cost = earned * (share / delta)
            for values, bounds in ((earned, self._income_at), (cost, self._cost_at)):
                np.minimum(values, bounds[j + 1, who], out=values)
                np.maximum(values, bounds[j, who], out=values)
            after_tax = (earned - lower) * share + (lower - due[:, j, None])
            gain = after_tax - cost
            is_better = gain > value[:, who]
            for best, here in ((income, earned), (left, after_tax), (value, gain)):
                np.copyto(best[:, who], here, where=is_better)
        return income, income - left, left - value + self._fixed_cost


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
    uppers = np.append(edges[1:], np.inf)
    together = max(1, _AT_ONCE // max(hours.size, 1))
    for first in range(0, len(edges), together):
        # These arrays are shaped (brackets, schedules, workers).
        brackets = slice(first, first + together)
        lower, upper = edges[brackets, None, None], uppers[brackets, None, None]
        share, paid = shares.T[brackets, :, None], due.T[brackets, :, None]
        reach = np.flatnonzero(skill * MAX_HOURS >= edges[first])
        who = slice(None) if len(reach) == len(skill) else reach
        wage, theirs = skill[who], preferences.take(who)
        # In a bracket, consumption = virtual income + net wage * hours.
        virtual = share * lower - paid + rebate[:, None]
        low, high = np.minimum(lower / wage, MAX_HOURS), np.minimum(upper / wage, MAX_HOURS)
        choices = theirs.best_hours(wage, 1 - share, virtual, low, high)
        utilities = theirs.utility(virtual + (1 - share) * wage * choices, choices)
        owed, can_reach = paid + share * (wage * choices - lower), wage * MAX_HOURS >= lower
        for j in range(len(choices)):
            better = (utilities[j] > best[:, who]) & can_reach[j]
            best[:, who] = np.where(better, utilities[j], best[:, who])
            hours[:, who] = np.where(better, choices[j], hours[:, who])
            tax[:, who] = np.where(better, owed[j], tax[:, who])
    return hours, tax
