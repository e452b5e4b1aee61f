"""Exact best responses: the one kernel of the solver, rational workers and all games.

Within a bracket the budget is linear and utility is concave in hours, so each bracket has one best
point. The best of those points is the global optimum, whether rates rise or fall.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Floats
from .preferences import MAX_HOURS, Preferences
from .tax import tax_at_edges

_AT_ONCE = 8_000
"""Small arrays cost by their number and not their size, so brackets are joined up to this many."""
_LEAST_KEPT = 1e-300  # in place of 0, which has no logarithm


class Responses(NamedTuple):
    """Each has a row for each schedule, and a column for each worker."""

    hours: Floats
    tax: Floats
    utility: Floats
    """Under `Preferences.for_comparing`, at the rebate that was expected."""


class BestResponses:
    """What some workers would do under any rates on these edges.

    The preferences may have a row for each of several games, and the rates then have one too.
    Inside, arrays are shaped (brackets, schedules, workers).
    """

    def __init__(
        self, skill: Floats, preferences: Preferences, edges: Floats, step: float | None = None
    ) -> None:
        """With a `step`, workers may choose only its multiples as their hours."""
        preferences, self._edges, self._step = preferences.for_comparing(), edges, step
        self._is_closed_form = preferences.has_closed_form and not step
        most = skill * MAX_HOURS
        if self._is_closed_form:
            untaxed = np.atleast_2d(preferences.untaxed_hours(skill))
            most = skill * np.minimum(untaxed.max(axis=0), MAX_HOURS)
        self.order = np.argsort(most, kind="stable")
        """The workers by the most that they would earn. Given in this order, they cost least."""
        is_in_order = (self.order == np.arange(len(skill))).all()
        self._as_given = None if is_in_order else np.argsort(self.order)
        self._first_to_reach = most[self.order].searchsorted(edges).tolist()
        self._skill, self._preferences = skill[self.order], preferences.take(self.order)
        hours_at_edges = np.append(edges, np.inf)[:, None, None] / self._skill
        self._hours_at = np.minimum(hours_at_edges, MAX_HOURS)
        self._is_beyond = hours_at_edges[:-1] > MAX_HOURS
        """Whether a bracket starts beyond a worker's last hour."""
        if self._is_closed_form:
            self._untaxed = self._preferences.untaxed_hours(self._skill)
            self._elasticity = np.asarray(self._preferences.elasticity)
            self._pay_over_delta = self._skill / self._preferences.delta
            self._cost_at = self._preferences.cost_of_hours(self._hours_at)

    def under(self, rates: Floats, rebate: Floats) -> Responses:
        """`rates` are percent, with a row for each schedule. `rebate` has one value a schedule."""
        shares, edges = rates / 100, self._edges
        # In a bracket, the tax is `owed` plus its share of all income.
        owed = (tax_at_edges(edges, shares) - shares * edges).T[:, :, None]
        shares, rebate = shares.T[:, :, None], rebate[:, None]
        hours, tax, best = np.zeros((3, len(rates), len(self._skill)))
        idle = self._preferences.consumption_utility(rebate)
        fixed_cost = self._preferences.fixed_cost
        best += idle if fixed_cost is None else idle + fixed_cost  # which working has to exceed
        together, has_credit = max(1, _AT_ONCE // max(hours.size, 1)), shares.min(initial=0) < 0
        in_brackets = (
            self._in_closed_form if self._is_closed_form else self._by_first_order_condition
        )
        for first in range(0, len(edges), together):
            brackets = slice(first, min(first + together, len(edges)))
            # Only a credit takes anyone beyond what they would earn untaxed.
            who = slice(0 if has_credit else self._first_to_reach[first], None)
            share, due = shares[brackets], owed[brackets]
            chosen, utility = in_brackets(brackets, who, 1 - share, rebate - due)
            if (is_beyond := self._is_beyond[brackets, :, who]).any():
                np.copyto(utility, -np.inf, where=is_beyond)
            paid = chosen * self._skill[who]
            paid *= share
            paid += due
            for j in range(len(chosen)):
                is_better = utility[j] > best[:, who]
                for so_far, here in ((hours, chosen), (tax, paid), (best, utility)):
                    np.copyto(so_far[:, who], here[j], where=is_better)
        if fixed_cost is not None:
            best -= fixed_cost
        if self._as_given is None:
            return Responses(hours, tax, best)
        return Responses(*(values.take(self._as_given, axis=1) for values in (hours, tax, best)))

    def _in_closed_form(
        self, brackets: slice, who: slice, kept: Floats, virtual: Floats
    ) -> tuple[Floats, Floats]:
        """The best hours in each bracket and their utility, where that is linear in money.

        A worker who keeps the share k of its pay works l = k^e l*, where l* is what it would work
        untaxed, and that costs it k skill l / delta. Held within a bracket, both are clipped to
        values that are known beforehand. So no power is taken for each worker and bracket.
        """
        upper = slice(brackets.start + 1, brackets.stop + 1)
        with np.errstate(over="ignore"):
            if self._elasticity.ndim:
                factor = np.log(np.maximum(kept, _LEAST_KEPT)) * self._elasticity[..., who]
                np.exp(factor, out=factor)
            else:
                factor = kept**self._elasticity
            hours = factor * self._untaxed[..., who]
            cost = hours * self._pay_over_delta[..., who]
            cost *= kept
        for values, bounds in ((hours, self._hours_at), (cost, self._cost_at)):
            np.minimum(values, bounds[upper, :, who], out=values)
            np.maximum(values, bounds[brackets, :, who], out=values)
        utility = hours * self._skill[who]
        utility *= kept
        utility -= cost
        utility += virtual - 1
        return hours, utility

    def _by_first_order_condition(
        self, brackets: slice, who: slice, kept: Floats, virtual: Floats
    ) -> tuple[Floats, Floats]:
        """The same for any preferences, on the budget line c = virtual + kept skill l."""
        skill, preferences = self._skill[who], self._preferences.take(who)
        low = self._hours_at[brackets, :, who]
        high = self._hours_at[brackets.start + 1 : brackets.stop + 1, :, who]

        def worth(hours: Floats) -> Floats:
            consumption = virtual + kept * skill * hours
            utility = preferences.consumption_utility(consumption) - preferences.cost_of_hours(
                hours
            )
            return np.where((hours < low) | (hours > high), -np.inf, utility)

        hours = preferences.best_hours(skill, kept, virtual, low, high)
        if step := self._step:  # the best multiple is one of the two around the best point
            below, above = np.floor(hours / step) * step, np.ceil(hours / step) * step
            hours = np.where(worth(above) > worth(below), above, below)
        return hours, worth(hours)
