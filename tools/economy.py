"""A population with preferences: what any hours come to, and what rational workers do."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize.elementwise import find_root

from .arrays import Bools, Floats, Ints
from .preferences import MIN_CONSUMPTION, Preferences
from .response import best_responses
from .settings import EconomySettings, Weights
from .tax import Schedule, rebate_from
from .welfare import social_welfare, welfare_weights

US_INCOME_FLOOR = 15_080.0


@dataclass(frozen=True)
class Outcome:
    """One day's accounts, a row a worker."""

    hours: Floats
    income: Floats
    tax: Floats
    rebate: float
    post_tax_income: Floats
    isoelastic_utility: Floats
    utility: Floats
    weights: Floats

    @property
    def revenue(self) -> float:
        """All the tax that is paid in a year of such days."""
        return float(self.tax.sum())

    @property
    def swf(self) -> float:
        """Social welfare: the sum of each worker's weight times its utility."""
        return float(social_welfare(self.weights, self.utility))


@dataclass(frozen=True, eq=False)
class Economy:
    """The workers, what they want, and how the planner weighs them."""

    skill: Floats
    """Each worker's yearly income from one weekly hour."""
    preferences: Preferences
    baseline_hours: Floats
    weights: Weights
    income_floor: float

    @classmethod
    def calibrate(
        cls, income: Floats, hours: Floats, baseline: Schedule, settings: EconomySettings
    ) -> Self:
        """The economy in which people earn `income` from `hours` under the baseline schedule."""
        paper = settings.preset == "paper"
        skill, tax = income / hours, baseline.tax(income)
        net_wage = skill * (1 - baseline.marginal_rate(income) / 100)
        preferences = Preferences.calibrated(
            settings, net_wage, income - tax + rebate_from(tax), hours
        )
        weights = settings.weights or ("current_income" if paper else "baseline_income")
        floor = settings.income_floor or (1.0 if paper else US_INCOME_FLOOR)
        return cls(skill, preferences, hours, weights, floor)

    def __len__(self) -> int:
        return len(self.skill)

    def take(self, who: Ints | slice) -> Self:
        """The economy of some of the workers."""
        return replace(
            self,
            skill=self.skill[who],
            preferences=self.preferences.take(who),
            baseline_hours=self.baseline_hours[who],
        )

    @property
    def baseline_income(self) -> Floats:
        """Each worker's yearly income under current law."""
        return self.skill * self.baseline_hours

    def welfare_weights(self, income: Floats) -> Floats:
        """Each worker's weight w in welfare, at these yearly incomes."""
        return welfare_weights(self.weights, self.baseline_income, income, self.income_floor)

    def marginal_weights(self, outcome: Outcome) -> Floats:
        """g = w du/dc: what one more dollar to each worker adds to welfare."""
        return outcome.weights * self.preferences.marginal_utility(outcome.post_tax_income)

    def outcome(
        self,
        schedule: Schedule,
        hours: Floats,
        rebate: float | None = None,
        satisfied: Bools | Floats | None = None,
    ) -> Outcome:
        """The accounts at these hours.

        Unless it is given, the rebate is what their tax pays for.
        """
        income = self.skill * hours
        tax = schedule.tax(income)
        paid = float(rebate_from(tax)) if rebate is None else rebate
        consumption = income - tax + paid
        isoelastic = self.preferences.utility(consumption, hours)
        utility = (
            isoelastic if satisfied is None else self.preferences.bounded(isoelastic, satisfied)
        )
        return Outcome(
            hours, income, tax, paid, consumption, isoelastic, utility, self.welfare_weights(income)
        )

    def _responses(self, edges: Floats, rates: Floats, rebate: Floats) -> tuple[Floats, Floats]:
        return best_responses(self.skill, self.preferences, edges, rates, rebate)

    def best_response(self, schedule: Schedule, rebate: float) -> Floats:
        """The hours that maximise each worker's utility, taking the rebate as given."""
        return self._responses(
            np.array(schedule.edges), np.array([schedule.rates]), np.array([rebate])
        )[0][0]

    def equilibria(
        self, edges: Floats, rates: Floats, tolerance: float = 1e-11
    ) -> tuple[Floats, Floats]:
        """Rational hours and tax under each row of rates, at a rebate that those hours pay for.

        Revenue falls as the rebate rises. Where it jumps past the rebate, the lower side's hours
        hold.
        """
        nothing = np.zeros(len(rates))
        if self.preferences.linear_in_money:  # any rebate above the floor gives the same hours
            return self._responses(edges, rates, nothing + MIN_CONSUMPTION)
        _, tax = self._responses(edges, rates, nothing)

        def deficit(rebate: Floats, row: Floats) -> Floats:
            return rebate - rebate_from(self._responses(edges, rates[row.astype(int)], rebate)[1])

        found = find_root(
            deficit,
            (nothing, rebate_from(tax) + 1),
            args=(np.arange(len(rates), dtype=float),),
            tolerances={"xrtol": tolerance, "xatol": 1e-9, "fatol": 1e-9},
        )
        exact = np.abs(found.f_x) <= 1e-6
        return self._responses(edges, rates, np.where(exact, found.x, np.minimum(*found.bracket)))

    def equilibrium(self, schedule: Schedule) -> Outcome:
        """The accounts when every worker is rational and satisfied."""
        hours, _ = self.equilibria(np.array(schedule.edges), np.array([schedule.rates]))
        return self.outcome(schedule, hours[0])

    def regret(self, schedule: Schedule, hours: Floats, rebate: float) -> Floats:
        """(u_best - u) / |U_best|: what each worker lost against its best response."""
        best = self.outcome(schedule, self.best_response(schedule, rebate), rebate)
        scale = self.preferences.scale(best.post_tax_income, best.hours)
        loss = np.maximum(best.utility - self.outcome(schedule, hours, rebate).utility, 0)
        return loss / np.maximum(np.abs(scale), 1e-300)
