"""What a worker makes of income and of work (Karten et al. 2025, section 3).

Consumption c is yearly post-tax income, in the schedule's currency, and l is weekly hours. Another
utility function is a subclass, which `Preferences.of` chooses.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .arrays import Bools, Floats, Ints
from .settings import EconomySettings
from .welfare import income_ranks, matched_earners

MAX_HOURS = 100.0
FULL_TIME = 40.0
MIN_CONSUMPTION = 1.0
PAPER_PSI = 0.0005
_TINY = 1e-12
MAX_ETA_SHOWN_WITH_CONSTANT, MAX_ETA_COMPARED_WITH_CONSTANT = 3, 2
"""At eta 5, an income of 40,000 adds 1e-19 to the constant 0.25 of utility, which a float loses."""


def by_income(
    listed: tuple[float, ...], income: Floats, headcount: Floats, in_logs: bool = True
) -> Floats:
    """Each worker's value, from a list that runs from the poorest earner to the richest.

    The listed values hold at the middles of equal bands of rank, and are interpolated between.
    """
    middles, like = (np.arange(len(listed)) + 0.5) / len(listed), matched_earners(income, headcount)
    ranks = income_ranks(income, headcount * (income > 0))[like]
    if in_logs:
        return np.exp(np.interp(ranks, middles, np.log(listed)))
    return np.interp(ranks, middles, listed)


def curvature_in_hours(
    settings: EconomySettings, income: Floats, headcount: Floats
) -> float | Floats:
    """delta = 1 + 1 / elasticity, for workers with these incomes under current law."""
    if not isinstance(listed := settings.elasticity, tuple):
        return settings.delta
    return 1 + 1 / by_income(listed, income, headcount)


@dataclass(frozen=True, eq=False)
class Preferences:
    """Isoelastic utility, for a row of workers, or for such a row in each of several games."""

    psi: Floats
    """The scale of each worker's cost of work."""
    phi: Floats
    """The utility that each worker loses while it is dissatisfied."""
    eta: float
    """Curvature in consumption. At 0, utility is measured in money."""
    delta: float | Floats
    """Curvature in hours, for everyone or for each worker."""
    has_constant: bool = True
    """Whether utility has the term that makes it 0 at c = 1. No choice depends on that."""
    fixed_cost: Floats | None = None
    """The utility q that each worker loses by working at all, if any does."""

    @staticmethod
    def of(
        settings: EconomySettings, psi: Floats, phi: Floats, delta: float | Floats
    ) -> "Preferences":
        """The scenario's utility function, with each worker's own parameters."""
        eta = settings.eta
        return Preferences(psi, phi, eta, delta, eta <= MAX_ETA_SHOWN_WITH_CONSTANT)

    @staticmethod
    def calibrated(
        settings: EconomySettings,
        net_wage: Floats,
        consumption: Floats,
        hours: Floats,
        delta: float | Floats,
    ) -> "Preferences":
        """The preferences under which these hours are best: net_wage du/dc = -du/dl.

        The scenario may instead give everyone one psi or phi. By default phi is half of |U|.
        """
        ones = np.ones(len(hours))
        unit = Preferences.of(settings, ones, ones, delta)
        if not settings.calibrates_psi:
            psi = ones * (settings.psi or PAPER_PSI)
        else:
            psi = net_wage * unit.marginal_utility(consumption) / unit.marginal_cost_of_work(hours)
        scale = replace(unit, psi=psi).scale(consumption, hours)
        phi = np.abs(scale) / 2 if settings.phi is None else ones * settings.phi
        return replace(unit, psi=psi, phi=phi)

    def take(self, who: Ints | slice) -> Self:
        """The preferences of some of the workers."""
        delta = self.delta[..., who] if isinstance(self.delta, np.ndarray) else self.delta
        fixed = None if self.fixed_cost is None else self.fixed_cost[..., who]
        psi, phi = self.psi[..., who], self.phi[..., who]
        return replace(self, psi=psi, phi=phi, delta=delta, fixed_cost=fixed)

    def without_fixed_cost(self) -> Self:
        """The preferences that decide how much those work who do."""
        return replace(self, fixed_cost=None)

    def for_comparing(self) -> Self:
        """The same preferences, in a form that keeps small differences in utility."""
        hides_them = self.has_constant and self.eta > MAX_ETA_COMPARED_WITH_CONSTANT
        return replace(self, has_constant=False) if hides_them else self

    @property
    def linear_in_money(self) -> bool:
        """Whether utility is in units of money, so that the rebate has no effect on hours."""
        return self.eta == 0

    @property
    def has_closed_form(self) -> bool:
        """Whether the best hours follow from `untaxed_hours`. A subclass's are not known to."""
        return type(self) is Preferences and self.linear_in_money

    @property
    def common_elasticity(self) -> float | None:
        """The one elasticity that describes everyone, if there are no income effects either."""
        elasticity = self.elasticity
        return (
            elasticity if self.linear_in_money and not isinstance(elasticity, np.ndarray) else None
        )

    @property
    def elasticity(self) -> float | Floats:
        """The Frisch elasticity of hours to the net wage, 1 / (delta - 1)."""
        return 1 / (self.delta - 1)

    def compensated_elasticity(self, net_earnings: Floats, consumption: Floats) -> Floats:
        """The elasticity of hours to the net wage at constant utility.

        It is 1 / (delta - 1 + eta (1 - t) z / c), where `net_earnings` is (1 - t) z.
        """
        share = net_earnings / np.maximum(consumption, MIN_CONSUMPTION)
        return 1 / (self.delta - 1 + self.eta * share)

    def income_effect(self, net_earnings: Floats, consumption: Floats) -> Floats:
        """d ln z / dR = -eta e / c, with the compensated elasticity e."""
        elasticity = self.compensated_elasticity(net_earnings, consumption)
        return -self.eta * elasticity / np.maximum(consumption, MIN_CONSUMPTION)

    def consumption_for(self, utility: Floats, hours: Floats) -> Floats:
        """The consumption that gives this utility at these hours. It must be within reach."""
        wanted, eta = utility + self.cost_of_work(hours), self.eta
        if eta == 0:
            return wanted + 1
        if eta == 1:
            return np.exp(wanted)
        power = (1 - eta) * wanted + (1 if self.has_constant else 0)
        return np.maximum(power, 1e-300) ** (1 / (1 - eta))

    def consumption_utility(self, consumption: Floats) -> Floats:
        """(c^(1-eta) - 1) / (1 - eta), which is ln c at eta = 1."""
        c, eta = np.maximum(consumption, MIN_CONSUMPTION), self.eta
        if eta == 0:
            return c - 1
        if not self.has_constant:
            return c ** (1 - eta) / (1 - eta)
        return np.log(c) if eta == 1 else np.expm1((1 - eta) * np.log(c)) / (1 - eta)

    def marginal_utility(self, consumption: Floats) -> Floats:
        """du/dc = c^-eta."""
        return np.maximum(consumption, MIN_CONSUMPTION) ** -self.eta

    def cost_of_hours(self, hours: Floats) -> Floats:
        """psi l^delta, in units of utility."""
        return self.psi * hours**self.delta

    def cost_of_work(self, hours: Floats) -> Floats:
        """That, and the fixed cost at any hours above 0."""
        if self.fixed_cost is None:
            return self.cost_of_hours(hours)
        return self.cost_of_hours(hours) + self.fixed_cost * (hours > 0)

    def marginal_cost_of_work(self, hours: Floats) -> Floats:
        """-du/dl = psi delta l^(delta-1)."""
        return self.psi * self.delta * hours ** (self.delta - 1)

    def utility(self, consumption: Floats, hours: Floats) -> Floats:
        """u = (c^(1-eta) - 1) / (1 - eta) - psi l^delta - q, for a satisfied worker."""
        return self.consumption_utility(consumption) - self.cost_of_work(hours)

    def bounded(self, utility: Floats, satisfied: Floats | Bools) -> Floats:
        """u - (1 - satisfied) phi: the paper's bounded utility."""
        return utility - (1.0 - satisfied) * self.phi

    def scale(self, consumption: Floats, hours: Floats) -> Floats:
        """U = c^(1-eta) - psi l^delta: the size of u, without the constant that hides it."""
        return np.maximum(consumption, MIN_CONSUMPTION) ** (1 - self.eta) - self.cost_of_hours(
            hours
        )

    def untaxed_hours(self, skill: Floats) -> Floats:
        """At eta 0, the best hours if there were no tax and no limit on them."""
        with np.errstate(over="ignore"):
            return np.minimum((skill / (self.psi * self.delta)) ** self.elasticity, 1e280)

    def best_hours(
        self, skill: Floats, kept: Floats, virtual: Floats, low: Floats, high: Floats
    ) -> Floats:
        """The best hours from `low` to `high` on the budget line c = virtual + kept skill l.

        `kept` is the fraction of extra pay that tax leaves. The hours solve the first-order
        condition, kept skill du/dc = -du/dl.
        """
        hours = self._solve_first_order_condition(kept * skill, virtual, low, high)
        return np.minimum(np.maximum(hours, low), high)

    def _solve_first_order_condition(
        self, wage: Floats, virtual: Floats, low: Floats, high: Floats
    ) -> Floats:
        """Solve wage c^-eta = psi delta l^(delta-1) by Newton's method on x = log l.

        The log of the condition falls and is convex or concave, so the clipped steps converge.
        """
        eta, delta, idle = self.eta, self.delta, wage <= 0
        wage = np.maximum(wage, _TINY)
        # Below the floor on consumption nothing is gained, and the caller tries zero hours anyway.
        low = np.maximum(np.maximum(low, (MIN_CONSUMPTION - virtual) / wage), _TINY)
        bottom, top = np.log(np.minimum(low, high)), np.log(high)
        target = np.log(wage / (self.psi * delta))
        x = np.clip(np.log(FULL_TIME), bottom, top)
        for _ in range(100):
            earned = wage * np.exp(x)
            consumption = np.maximum(virtual + earned, MIN_CONSUMPTION)
            gap = target - eta * np.log(consumption) - (delta - 1) * x
            before, slope = x, delta - 1 + eta * earned / consumption
            x = np.minimum(np.maximum(x + gap / slope, bottom), top)
            if np.abs(x - before).max(initial=0) < 1e-7:
                break
        return np.where(idle, 0.0, np.exp(x))
