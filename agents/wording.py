"""From observations to the variables that templates use."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..prompts import variables as v
from ..prompts.pack import Pack
from ..tools.arrays import Floats
from ..tools.settings import EconomySettings
from ..tools.tax import Schedule
from .brackets import bracket_facts, last_change
from .models.forms import Form, Slot, text
from .roles import PlannerObservation, TaxYear, WorkerObservation
from .settings import PlannerSettings, WorkerSettings


def _days(hours: list[float], utility: list[float]) -> list[v.Day]:
    return [v.Day(h, u) for h, u in zip(hours, utility, strict=True) if not math.isnan(h)]


def _years(years: Sequence[TaxYear]) -> list[v.Year]:
    return [v.Year(each.year, each.rates, each.swf, each.revenue, each.rebate) for each in years]


def _utility_bands(utility: Floats) -> list[v.Band]:
    """Bands of equal width, but for the top one, which takes the long tail."""
    low, most, high = (float(each) for each in np.quantile(utility, [0, 0.9, 1]))
    edges = [*sorted({low + (most - low) * i / 3 for i in range(4) if low + (most - low) * i / 3 < high} | {low}), high]
    counts = np.histogram(utility, edges)[0].tolist()
    return [v.Band(float(edges[i]), float(edges[i + 1]), count) for i, count in enumerate(counts) if count]


@dataclass(frozen=True)
class Wording:
    pack: Pack
    currency: str
    reasoning: bool
    economy: EconomySettings
    workers: WorkerSettings
    planner: PlannerSettings

    def form(self, template: str, *answer: Slot, always_thinks: bool = False) -> Form:
        """A thought and notes, where they are asked for, come before the answer, so that they can inform it."""
        options, slots = self.pack.options, list[Slot]()
        if self.reasoning or always_thinks:
            slots.append(text("THOUGHT", options.thought_length, required=False))
        if template in self.pack.roles_with_notes:
            slots.append(text("NOTES", options.notes_length, required=False, least=0, slack=1))
        return Form((*slots, *answer))

    def _common(self, schedule: Schedule, rebate: float) -> dict[str, Any]:
        uppers = [*schedule.edges[1:], None]
        brackets = [v.Bracket(*each) for each in zip(schedule.edges, uppers, schedule.rates, strict=True)]
        return {"currency": self.currency, "reasoning": self.reasoning, "brackets": brackets, "rebate": rebate}

    def people(self, seen: WorkerObservation) -> list[dict[str, Any]]:
        """The variables of `Person`, for each row."""
        names = ("hours", "income", "tax", "post_tax_income", "marginal_rate", "average_rate", "utility", "satisfied")
        columns = {name: getattr(seen, name).tolist() for name in names} | {
            "persona": seen.persona,
            "recent": list(map(_days, seen.recent_hours.tolist(), seen.recent_utility.tolist())),
        }
        common = self._common(seen.schedule, seen.rebate)
        return [common | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def worker(self, seen: WorkerObservation, row: int, person: dict[str, Any], notes: str) -> v.Worker:
        brackets = person["brackets"]
        own = sum(bracket.lower <= person["income"] for bracket in brackets) - 1
        first = max(min(own - 1, len(brackets) - 3), 0)
        changed = not math.isnan(seen.previous_hours[row])
        return v.Worker(
            **person,
            bounded=self.economy.utility == "bounded",
            day_of_year=seen.day_of_year,
            exploring=seen.day_of_year < self.workers.explore_days,
            best=_days(seen.best_hours[row].tolist(), seen.best_utility[row].tolist()),
            previous_hours=float(seen.previous_hours[row]) if changed else None,
            utility_change=float(seen.utility_change[row]) if changed else None,
            wage=float(seen.wage[row]),
            nearby_brackets=brackets[first : first + 3],
            notes=notes,
            notes_length=self.pack.options.notes_length,
        )

    def _policy(self, seen: PlannerObservation, notes: str) -> dict[str, Any]:
        schedule, who = seen.schedule, seen.politician
        counts = np.bincount(schedule.bracket(seen.income), minlength=len(schedule.edges)).tolist()
        uppers = [*schedule.edges[1:], max(schedule.edges[-1], float(seen.income.max()))]
        return self._common(schedule, seen.rebate) | {
            "year": seen.year,
            "min_rate": seen.limits.min_rate,
            "max_rate": seen.limits.max_rate,
            "max_shift": math.ceil(seen.limits.max_shift),
            "weights": self.economy.weights,
            "swf": seen.recent[-1].swf,
            "recent_swf": seen.recent_swf,
            "recent": _years(seen.recent),
            "best": _years(seen.best),
            "income_histogram": [v.Band(*each) for each in zip(schedule.edges, uppers, counts, strict=True)],
            "utility_histogram": _utility_bands(seen.utility),
            "outlook": who.outlook if who else "",
            "own": v.Person(**self.people(who.own)[0]) if who and who.own else None,
            "history": _years(seen.history),
            "bracket_facts": bracket_facts(seen),
            "last_change": last_change(seen),
            "notes": notes,
            "notes_length": self.pack.options.notes_length,
        }

    def plan(self, seen: PlannerObservation, notes: str) -> v.Planner:
        early = seen.year <= self.planner.explore_years
        explore = self.planner.explore and early
        exploit = self.planner.exploit and not early
        return v.Planner(
            **self._policy(seen, notes),
            explore=explore,
            exploit=exploit,
            promise=seen.promise,
            explore_years=self.planner.explore_years,
        )

    def candidate(self, seen: PlannerObservation, notes: str) -> v.Candidate:
        assert seen.politician
        terms = {each.year: each for each in seen.best + seen.recent if each.leader == seen.politician.id}
        held = _years([terms[year] for year in sorted(terms)])
        governed = [each.year for each in seen.history if each.leader == seen.politician.id]
        return v.Candidate(
            **self._policy(seen, notes), incumbent=seen.politician.incumbent, terms=held, years_in_office=governed
        )
