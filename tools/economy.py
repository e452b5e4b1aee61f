"""A population with preferences: what any hours come to, and what rational workers do."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .arrays import Bools, Floats, Ints
from .outcome import Changes, Outcome
from .population.bands import participation_bands, stand_ins
from .population.participation import Prospects, fixed_costs, prohibitive_cost, reluctances
from .preferences import MIN_CONSUMPTION, Preferences, by_income, curvature_in_hours
from .response import BestResponses
from .settings import EconomySettings, Weights
from .tax import Schedule, TaxRule, deficit_from, is_tolerated, post_tax_income, rebate_from
from .welfare import matched_earners, welfare_weights

US_INCOME_FLOOR = 15_080.0


@dataclass(frozen=True, eq=False)
class Economy:
    """The workers, what they want, and how the planner weighs them."""

    skill: Floats
    """Each worker's yearly income from one weekly hour."""
    preferences: Preferences
    baseline_hours: Floats
    headcount: Floats
    """The number of people whom each worker stands for: its survey weight, or 1."""
    spending: float
    """The yearly revenue a head that is spent and not rebated, less any windfall."""
    baseline_weights: Floats
    """Each worker's weight w in welfare under current law."""
    weights: Weights = "baseline_income"
    income_floor: float = US_INCOME_FLOOR
    aversion: float = 1.0
    tolerated_rate: Floats | None = None
    """If given, a worker is dissatisfied while tax takes more of its income than this percent."""
    fixed_rebate: float | None = None
    """If given, it takes the place of the tax a head, which then buys nothing."""

    @classmethod
    def of(
        cls,
        settings: EconomySettings,
        skill: Floats,
        preferences: Preferences,
        hours: Floats,
        headcount: Floats,
    ) -> Self:
        """These workers, under a scenario's spending and welfare weights."""
        paper = settings.preset == "paper"
        kind = settings.weights or ("current_income" if paper else "baseline_income")
        floor = settings.income_floor or (1.0 if paper else US_INCOME_FLOOR)
        aversion = settings.inequality_aversion
        weights = welfare_weights(kind, skill * hours, floor, aversion)
        spending = settings.spending - settings.windfall
        weighing = weights, kind, floor, aversion
        return cls(
            skill, preferences, hours, headcount, spending, *weighing, fixed_rebate=settings.rebate
        )

    @classmethod
    def calibrate(
        cls,
        income: Floats,
        hours: Floats,
        headcount: Floats,
        baseline: Schedule,
        settings: EconomySettings,
    ) -> Self:
        """The economy in which people earn `income` from `hours` under the baseline schedule.

        Those with no income are non-workers. A windfall comes afterwards, so it changes nobody's
        preferences.
        """
        like = matched_earners(income, headcount)
        rebate = float(rebate_from(baseline.tax(income), headcount, settings.spending))
        earned, usual_hours = income[like], hours[like]
        skill = earned / usual_hours
        net_wage = skill * (1 - baseline.marginal_rate(earned) / 100)
        consumption = post_tax_income(earned, baseline.tax(earned), rebate)
        delta = curvature_in_hours(settings, income, headcount)
        preferences = Preferences.calibrated(settings, net_wage, consumption, usual_hours, delta)
        listed = tuple(np.atleast_1d(settings.participation_elasticity).tolist())
        if any(listed) or (income <= 0).any():
            fixed_cost = fixed_costs(
                Prospects.of(skill, preferences, baseline, rebate),
                reluctances(income, headcount),
                by_income(listed, income, headcount, in_logs=False),
                prohibitive_cost(skill, preferences),
            )
            preferences = replace(preferences, fixed_cost=fixed_cost)
        return cls.of(settings, skill, preferences, hours, headcount)

    def __len__(self) -> int:
        return len(self.skill)

    def take(self, who: Ints | slice) -> Self:
        """The economy of some of the workers."""
        return replace(
            self,
            skill=self.skill[who],
            preferences=self.preferences.take(who),
            baseline_hours=self.baseline_hours[who],
            headcount=self.headcount[who],
            baseline_weights=self.baseline_weights[who],
            tolerated_rate=None if self.tolerated_rate is None else self.tolerated_rate[who],
        )

    def alike_in_participation(self, most: int) -> Ints:
        """Each worker's representative, among people alike in their pay and their will to work."""
        fixed_cost, untaxed = self.preferences.fixed_cost, Schedule((0,), (0,))
        assert fixed_cost is not None
        works = self.baseline_hours > 0
        prospects = Prospects.of(self.skill, self.preferences, untaxed, 0)
        income = np.where(works, self.baseline_income, prospects.income)
        return participation_bands(income, self.headcount, most, works, fixed_cost / prospects.gain)

    def stand_ins(self, most: int) -> tuple[Ints, Floats]:
        """About `most` workers or fewer, and the number of people whom each stands for."""
        if self.preferences.fixed_cost is None:
            return stand_ins(self.baseline_income, self.headcount, most, self.baseline_weights)
        workers, band = np.unique(self.alike_in_participation(most), return_inverse=True)
        return workers, np.bincount(band, self.headcount).astype(float)

    def for_comparing(self) -> Self:
        """The same economy, in a form that keeps small differences in utility and welfare.

        Where the weights move with income, utility's constant bears on welfare, so it stays.
        """
        preferences = self.preferences.for_comparing()
        if preferences is self.preferences or self.weights == "current_income":
            return self
        return replace(self, preferences=preferences)

    @property
    def is_weighted(self) -> bool:
        """Whether some worker stands for more or less than one person."""
        return bool((self.headcount != 1).any())

    @property
    def baseline_income(self) -> Floats:
        """Each worker's yearly income under current law."""
        return self.skill * self.baseline_hours

    def welfare_weights(self, income: Floats) -> Floats:
        """Each worker's weight w in welfare, at these yearly incomes."""
        if self.weights != "current_income":
            return self.baseline_weights
        return welfare_weights(self.weights, income, self.income_floor, self.aversion)

    def rebate(self, tax: Floats, more_spending: float = 0.0) -> Floats:
        """The rebate that goes with the workers' tax. They are along the last axis."""
        spending = self.spending + more_spending
        if self.fixed_rebate is None:
            return rebate_from(tax, self.headcount, spending)
        return np.full(tax.shape[:-1], max(self.fixed_rebate - spending, 0.0))

    def deficit(self, revenue: float, more_spending: float = 0.0) -> float:
        """The yearly spending and credits that this revenue does not pay for, or 0."""
        return deficit_from(revenue, float(self.headcount.sum()), self.spending + more_spending)

    def marginal_weights(self, outcome: Outcome) -> Floats:
        """g = w du/dc: what one more dollar to each worker adds to welfare."""
        return outcome.weights * self.preferences.marginal_utility(outcome.consumption)

    def satisfied(self, tax: Floats, income: Floats) -> Bools:
        """Who pays no more than it tolerates. Without tolerated rates, that is everyone."""
        if self.tolerated_rate is None:
            return np.broadcast_to(True, tax.shape)
        return is_tolerated(tax, income, self.tolerated_rate)

    def outcome(
        self,
        schedule: TaxRule,
        hours: Floats,
        rebate: float | None = None,
        satisfied: Bools | Floats | None = None,
        changes: Changes | None = None,
    ) -> Outcome:
        """A day's books: from hours to tax, the rebate, consumption, utility and welfare.

        Unless they are given, the rebate is what the tax pays for, and people are satisfied if they
        tolerate their tax.
        """
        changes = changes or {}

        def changed(values: Floats, name: str) -> Floats:
            return values + changes[name] if name in changes else values

        income, more_spending = self.skill * hours, changes.get("spending", 0.0)
        tax = changed(schedule.tax(income), "tax")
        rebates = np.asarray(self.rebate(tax, more_spending) if rebate is None else rebate)
        after_tax = post_tax_income(income, tax, rebates[..., None])
        consumption = changed(after_tax, "consumption")
        isoelastic = utility = self.preferences.utility(consumption, hours)
        is_judged = satisfied is not None or self.tolerated_rate is not None
        if satisfied is None:
            satisfied = self.satisfied(tax, income)
        if is_judged:
            utility = self.preferences.bounded(isoelastic, satisfied)
        return Outcome(
            hours=hours,
            income=income,
            tax=tax,
            rebates=rebates,
            post_tax_income=after_tax,
            consumption=consumption,
            isoelastic_utility=isoelastic,
            satisfied=satisfied,
            utility=changed(utility, "bonus"),
            weights=self.welfare_weights(income),
            headcount=self.headcount,
            spending=self.spending + more_spending,
            changes=changes,
        )

    @cached_property
    def _latest_responses(self) -> dict[tuple[bytes, float | None], BestResponses]:
        return {}

    def responses(self, edges: Floats, step: float | None = None) -> BestResponses:
        """The workers' best responses on these edges. The latest are kept for the next rates."""
        latest, key = self._latest_responses, (edges.tobytes(), step)
        if (responses := latest.get(key)) is None:
            latest.clear()
            responses = latest[key] = BestResponses(self.skill, self.preferences, edges, step)
        return responses

    def best_response(self, schedule: Schedule, rebate: float, step: float | None = None) -> Floats:
        """The hours that maximise each worker's utility, taking the rebate as given.

        With a `step`, they are the best of its multiples.
        """
        responses = self.responses(np.array(schedule.edges), step)
        return responses.under(np.array([schedule.rates]), np.array([rebate])).hours[0]

    def equilibrium_rebates(self, edges: Floats, rates: Floats, tolerance: float = 1e-11) -> Floats:
        """For each row of rates, the rebate whose expectation makes rational workers pay for it.

        Revenue falls as the rebate rises. Where it jumps past the rebate, the lower side holds.
        """
        nothing = np.zeros(len(rates))
        if self.preferences.linear_in_money:  # any rebate above the floor gives the same hours
            return nothing + MIN_CONSUMPTION
        from scipy.optimize.elementwise import find_root

        responses = self.responses(edges)
        tax = responses.under(rates, nothing).tax

        def excess(log_rebate: Floats, row: Floats) -> Floats:
            """In logarithms it is nearly straight, even where rates near 100% leave little."""
            tax = responses.under(rates[row.astype(int)], np.expm1(log_rebate)).tax
            return log_rebate - np.log1p(self.rebate(tax))

        rows, too_much = np.arange(len(rates), dtype=float), np.log1p(self.rebate(tax) + 1)
        # Under a credit, people who work less can raise the revenue.
        while rates.min() < 0 and (too_little := excess(too_much, rows) < 0).any():
            too_much = np.where(too_little, too_much + 1, too_much)
        root = find_root(
            excess,
            (nothing, too_much),
            args=(rows,),
            tolerances={"xatol": tolerance, "fatol": tolerance / 100},
        )
        exact = np.abs(root.f_x) <= tolerance
        return np.expm1(np.where(exact, root.x, np.minimum(*root.bracket)))

    def equilibrium_hours(self, edges: Floats, rates: Floats, tolerance: float = 1e-11) -> Floats:
        """Rational hours under each row of rates, at a rebate that those hours pay for."""
        rebates = self.equilibrium_rebates(edges, rates, tolerance)
        return self.responses(edges).under(rates, rebates).hours

    def equilibrium(self, schedule: Schedule, tolerance: float = 1e-11) -> Outcome:
        """The accounts when every worker is rational."""
        hours = self.equilibrium_hours(
            np.array(schedule.edges), np.array([schedule.rates]), tolerance
        )
        return self.outcome(schedule, hours[0])

    def regret(self, schedule: Schedule, hours: Floats, rebate: float) -> Floats:
        """(u_best - u) / |U_best|: what each worker lost against its best response."""
        exact = replace(self, preferences=self.preferences.for_comparing())
        best = exact.outcome(schedule, self.best_response(schedule, rebate), rebate)
        scale = self.preferences.scale(best.post_tax_income, best.hours)
        loss = np.maximum(best.utility - exact.outcome(schedule, hours, rebate).utility, 0)
        return loss / np.maximum(np.abs(scale), 1e-300)
