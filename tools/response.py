"""Exact best responses.

Within a bracket the budget is linear and utility concave in hours, so each bracket has one best
point. The best of those points is the global optimum, whether rates rise or fall.
"""

import numpy as np

from .arrays import Floats
from .tax import tax_at_edges
from .utility import FULL_TIME, MAX_HOURS, MIN_CONSUMPTION, consumption_utility

_TINY = 1e-12


def best_responses(
    skill: Floats, psi: Floats, eta: float, delta: float, edges: Floats, rates: Floats, rebate: Floats
) -> tuple[Floats, Floats]:
    """Hours and tax, shaped (schedules, workers), for rates (schedules, brackets) and one rebate each."""
    shares = rates / 100
    due = tax_at_edges(edges, shares)
    hours = np.zeros((len(rates), len(skill)))
    tax = np.zeros_like(hours)
    best = hours + consumption_utility(rebate[:, None], eta)
    for j, (lower, upper) in enumerate(zip(edges, [*edges[1:], np.inf], strict=True)):
        reach = np.flatnonzero(skill * MAX_HOURS >= lower)
        who = slice(None) if len(reach) == len(skill) else reach
        s = skill[who]
        cost = psi[who]
        share = shares[:, j, None]
        # In this bracket, consumption = virtual income + net wage * hours.
        wage = (1 - share) * s
        virtual = share * lower - due[:, j, None] + rebate[:, None]
        low = np.minimum(lower / s, MAX_HOURS)
        high = np.minimum(upper / s, MAX_HOURS)
        if eta == 0:
            elasticity = 1 / (delta - 1)
            with np.errstate(over="ignore"):
                choice = (1 - share) ** elasticity * np.minimum((s / (cost * delta)) ** elasticity, 1e300)
        else:
            choice = _first_order_hours(wage, virtual, cost, eta, delta, low, high)
        choice = np.minimum(np.maximum(choice, low), high)
        utility = consumption_utility(virtual + wage * choice, eta) - cost * choice**delta
        better = utility > best[:, who]
        best[:, who] = np.where(better, utility, best[:, who])
        hours[:, who] = np.where(better, choice, hours[:, who])
        tax[:, who] = np.where(better, due[:, j, None] + share * (s * choice - lower), tax[:, who])
    return hours, tax


def _first_order_hours(
    wage: Floats, virtual: Floats, psi: Floats, eta: float, delta: float, low: Floats, high: Floats
) -> Floats:
    """Solve wage c^-eta = psi delta l^(delta-1) within [low, high], by Newton's method on log l.

    The log of the condition falls and is either convex or concave, so the clipped steps converge.
    """
    idle = wage <= 0
    wage = np.maximum(wage, _TINY)
    # Below the floor on consumption nothing is gained, and the caller tries zero hours anyway.
    low = np.minimum(np.maximum(np.maximum(low, (MIN_CONSUMPTION - virtual) / wage), _TINY), high)
    bottom, top = np.log(low), np.log(high)
    target = np.log(wage / (psi * delta))
    x = np.clip(np.log(FULL_TIME), bottom, top)
    for _ in range(100):
        earned = wage * np.exp(x)
        consumption = np.maximum(virtual + earned, MIN_CONSUMPTION)
        gap = target - eta * np.log(consumption) - (delta - 1) * x
        before = x
        x = np.minimum(np.maximum(x + gap / (delta - 1 + eta * earned / consumption), bottom), top)
        if np.abs(x - before).max(initial=0) < 1e-7:
            break
    return np.where(idle, 0.0, np.exp(x))
