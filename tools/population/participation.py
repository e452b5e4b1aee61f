"""The choice to work at all.

Each person has a fixed cost q, paid in utility at any hours above 0, and works if its gain G from
working exceeds that. With a participation elasticity p, and G and N as under current law,

    q = G x^(N / (G p)),    where N is earnings less tax, in units of utility.

Workers have x spread evenly over (0, 1), and non-workers over (1, 1 + non-workers / workers). So
current law reproduces who works, and employment moves by p percent when N moves by one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Floats
from ..preferences import Preferences
from ..response import BestResponses
from ..tax import LOWEST_RATE, Schedule, post_tax_income

_GOLDEN_RATIO = (5**0.5 - 1) / 2
_TINY = 1e-300


@dataclass(frozen=True)
class Prospects:
    """What working would bring each person, at its best hours and before its fixed cost."""

    income: Floats
    tax: Floats
    gain: Floats
    """In utility, over living on the rebate."""
    marginal_utility: Floats

    @classmethod
    def of(cls, skill: Floats, preferences: Preferences, schedule: Schedule, rebate: float) -> Self:
        """Under this schedule and rebate."""
        free = preferences.without_fixed_cost().for_comparing()
        edges, rates = np.array(schedule.edges), np.array([schedule.rates])
        [hours], [tax], _ = BestResponses(skill, free, edges).under(rates, np.array([rebate]))
        consumption = post_tax_income(skill * hours, tax, rebate)
        gain = free.utility(consumption, hours) - free.consumption_utility(np.array(rebate))
        return cls(skill * hours, tax, gain.clip(min=_TINY), free.marginal_utility(consumption))

    @property
    def exponent(self) -> Floats:
        """N / G."""
        return np.maximum((self.income - self.tax) * self.marginal_utility / self.gain, 1e-9)


def evenly_spread(count: int) -> Floats:
    """Values in (0, 1), of which any stretch is itself spread evenly."""
    return (0.5 + np.arange(count, dtype=np.float64) * _GOLDEN_RATIO) % 1


def prohibitive_cost(skill: Floats, preferences: Preferences) -> Floats:
    """A fixed cost that no schedule outweighs, since not even the largest credit does."""
    return 1.01 * Prospects.of(skill, preferences, Schedule((0,), (LOWEST_RATE,)), 0).gain


def reluctances(income: Floats, headcount: Floats) -> Floats:
    """Each person's x, spread evenly within every part of the distribution of income."""
    x, idle = np.zeros(len(income)), income <= 0
    earners = np.flatnonzero(~idle)
    x[earners[np.argsort(income[earners], kind="stable")]] = evenly_spread(len(earners))
    x[idle] = 1 + evenly_spread(int(idle.sum())) * headcount[idle].sum() / headcount[~idle].sum()
    return x


def fixed_costs(under_law: Prospects, x: Floats, elasticity: Floats, most: Floats) -> Floats:
    """Each person's q, up to `most`. At an elasticity of 0 it is nothing or that."""
    with np.errstate(over="ignore", divide="ignore", under="ignore"):
        cost = under_law.gain * x ** (under_law.exponent / elasticity)
    # A non-worker whom current law offers no gain shows nothing of its cost.
    return np.where((x > 1) & (under_law.gain <= _TINY), most, np.minimum(cost, most))
