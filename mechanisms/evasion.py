"""Tax evasion, after Allingham and Sandmo (1972), with the fine of Yitzhaki (1974)."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from pydantic import Field, field_validator

from . import Day, Mechanism, Number

Floats = NDArray[np.float64]

_AUDITS = (
    "Each day, each worker is audited with a chance of {{ chance|percent }}. An audit finds all "
    "unreported income. The worker then pays the tax that it left unpaid, and a fine of "
    "{{ fine|number }} times that tax. Fines go into the rebate, as tax does."
)
_LAST_DAY = (
    "{% if not is_first_day %}On your last day you reported {{ declare|percent }} of your income "
    "and hid {{ (100 - declare)|percent }}, which left {{ evaded|money }} of tax unpaid. "
    "{% if not audited %}You were not audited."
    "{% elif evaded %}You were audited, and paid that tax and a fine of {{ fined|money }}."
    "{% else %}You were audited, and owed nothing.{% endif %}{% endif %}"
)
_FOR_WORKERS = (
    "{% set system %}DECLARE is how much of today's income you report to the tax office, in "
    "percent: 100 reports all of it, and 0 hides all of it. It is not a tax rate, since the law "
    "sets those. You pay tax only on what you report. " + _AUDITS + "{% endset %}"
)
_FOR_PLANNERS = (
    "{% set system %}Workers may report less income than they have, and pay tax only on what they "
    "report. The incomes that you see are the reported ones. "
    + _AUDITS
    + "{% if planner_sets_audits %} The planner's AUDIT is that chance for the coming year, in "
    "percent. Each audit costs {{ (100 * audit_cost)|percent }} of the mean income, which comes "
    "out of the rebate.{% endif %}{% endset %}"
)


def best_evasion(
    consumption: Floats, tax: Floats, chance: float, fine: float, eta: float
) -> Floats:
    """The evaded tax E that maximises expected utility, given the consumption W of honesty.

    E = W (k - 1) / (1 + k f), with k = ((1 - p) / (p f))^(1 / eta), and from 0 to the whole tax.
    """
    whole = np.maximum(tax, 0)
    if chance * (1 + fine) >= 1:
        return np.zeros_like(whole)
    if eta == 0 or chance * fine == 0:
        return whole
    one_over_k = (chance * fine / (1 - chance)) ** (1 / eta)
    return np.clip(consumption * (1 - one_over_k) / (one_over_k + fine), 0, whole)


def _highest_income_owing(day: Day, tax: Floats) -> Floats:
    """The most of its income that each worker can report, and owe just this much."""
    highest, schedule = np.zeros_like(tax), day.schedule
    ends = [*schedule.edges[1:], np.inf]
    for start, end, rate in zip(schedule.edges, ends, schedule.rates, strict=True):
        if rate > 0:
            income = start + (tax - schedule.tax(np.array([start]))) * 100 / rate
            fits = (income >= start * (1 - 1e-12)) & (income <= np.minimum(end, day.income))
            highest = np.where(fits, income, highest)
    return highest


class Evasion(Mechanism):
    """Workers report a share of their income, and pay tax on that unless they are audited."""

    audit_chance: float = Field(default=0.1, ge=0)
    """From 0 to 1. Where the planner sets the chance, this holds until it does."""
    fine: float = Field(default=1.0, ge=0, le=1_000)
    """As a multiple of the evaded tax, which an audited worker pays as well."""
    planner_sets_audits: bool = False
    audit_cost: float = Field(default=0.05, ge=0, le=100)
    """What one audit costs where the planner sets the chance, as a share of the mean income."""

    columns = {"evaded": 0.0, "audited": False, "fined": 0.0}
    private = ("declare", "evaded", "consumption")
    facts = {
        "worker": _FOR_WORKERS + _LAST_DAY,
        "judge": _LAST_DAY,
        "voter": _LAST_DAY,
        "planner": _FOR_PLANNERS,
        "candidate": _FOR_PLANNERS,
    }

    @field_validator("audit_chance")
    @classmethod
    def _is_a_chance(cls, chance: float) -> float:
        if chance > 1:
            raise ValueError(f"is a chance from 0 to 1, so write {chance / 100:g} for {chance:g}%")
        return chance

    @property
    def answers(self) -> Any:
        """The planner is asked only if it sets the chance."""
        audit = {"audit": Number(0, 100, default=100 * self.audit_chance)}
        return {
            "worker": {"declare": Number(0, 100, default=100)},
            "planner": audit if self.planner_sets_audits else {},
        }

    def _chance(self, day: Day) -> float:
        return float(day["audit"]) / 100 if self.planner_sets_audits else self.audit_chance

    def show(self, day: Day, role: str) -> Any:
        """The chance in force, and whether the columns tell of a day that was lived."""
        return {
            "chance": 100 * self._chance(day),
            "is_first_day": day.day == 0 and role == "worker",
        }

    def respond(self, day: Day, rng: Generator) -> Any:
        """A rule-based worker evades what is best for it, and hides no more than that takes."""
        eta = day.scenario.economy.eta
        evaded = best_evasion(day.consumption, day.tax, self._chance(day), self.fine, eta)
        reported = _highest_income_owing(day, day.schedule.tax(day.income) - evaded)
        return {
            "declare": np.where(evaded > 0, 100 * reported / day.income.clip(min=1e-9), 100).clip(
                0, 100
            )
        }

    def assess(self, day: Day, rng: Generator) -> Any:
        """Tax on what is reported, and after an audit the rest of it with the fine."""
        reported = day.income * (day["declare"] / 100)
        saved = day.schedule.tax(day.income) - day.schedule.tax(reported)
        evaded = np.maximum(saved, 0)  # whoever hides income that earns a credit only loses it
        audited = rng.random(len(reported)) < self._chance(day)
        fined = audited * evaded * self.fine
        books: dict[str, Any] = {
            "tax": day.tax - saved + audited * evaded + fined,
            "reported_income": reported,
        }
        if self.planner_sets_audits:
            books["spending"] = self.audit_cost * day.mean(day.income) * day.mean(audited)
        return books | {"evaded": evaded, "audited": audited, "fined": fined}
