"""From observations to the variables that templates use."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models import AnswerField, AnswerSchema, text
from ...prompts import Prompt
from ...prompts import variables as v
from ...prompts.messages import without_chat_tokens
from ...prompts.pack import Pack
from ...tools.arrays import Floats
from ...tools.tax import Schedule
from ...tools.welfare import workers_at
from ..observations import PlannerObservation, VoterObservation, WorkerObservation
from ..settings import RoleSettings
from .additions import Additions
from .brackets import bracket_facts, employment_facts, last_change, people_in
from .facts import with_facts

Notes = dict[int, str]
"""The rows that are asked, each with its notes."""


def brackets_of(schedule: Schedule) -> list[v.Bracket]:
    """A schedule as templates get it."""
    uppers = [*schedule.edges[1:], None]
    return [
        v.Bracket(*bracket) for bracket in zip(schedule.edges, uppers, schedule.rates, strict=True)
    ]


def _days(hours: list[float], utility: list[float]) -> list[v.Day]:
    return [v.Day(h, u) for h, u in zip(hours, utility, strict=True) if not math.isnan(h)]


def _ballot(seen: VoterObservation, row: int) -> list[v.BallotEntry]:
    """The offers in one voter's own order."""
    offers = [seen.offers[i] for i in map(int, seen.order[row])]
    return [
        v.BallotEntry(
            number=number,
            text=offer.text,
            rates=list(offer.schedule.rates),
            incumbent=offer.incumbent,
            own=offer.worker == int(seen.workers.worker[row]),
            tax=float(offer.tax[row]),
            rebate=offer.rebate,
        )
        for number, offer in enumerate(offers, 1)
    ]


def _utility_bands(utility: Floats, headcount: Floats) -> list[v.Bar]:
    """Bands of equal width, but for the top one, which takes the long tail."""
    if not len(utility):
        return []
    low, most, high = (float(quantile) for quantile in np.quantile(utility, [0, 0.9, 1]))
    if (headcount != 1).any():
        most = float(utility[workers_at(np.array([0.9]), utility, headcount)[0]])
    steps = {low + (most - low) * i / 3 for i in range(4)}
    edges = [*sorted({low} | {step for step in steps if step < high}), high]
    band = np.searchsorted(edges[1:-1], utility, side="right")
    counts = [people_in(headcount[band == i]) for i in range(len(edges) - 1)]
    return [
        v.Bar(float(edges[i]), float(edges[i + 1]), count)
        for i, count in enumerate(counts)
        if count
    ]


@dataclass(frozen=True)
class PromptBuilder:
    """It has a method for each role, which gives the variables of the rows that are in `notes`."""

    pack: Pack
    currency: str
    settings: RoleSettings
    additions: Additions

    def answer_schema(
        self, template: str, answer: Sequence[AnswerField], always_thinks: bool
    ) -> AnswerSchema:
        """A thought and notes, if asked for, come first, so that they inform the answer."""
        options = self.pack.options
        fields: list[AnswerField] = []
        if self.settings.prompts.reasoning or always_thinks:
            fields.append(text("THOUGHT", options.thought_length, required=False))
        if "notes" in self.pack.variables_used[template]:
            fields.append(text("NOTES", options.notes_length, required=False, least=0, slack=1))
        return AnswerSchema((*fields, *answer))

    def render(
        self, template: str, variables: v.Common, day: int, added: Sequence[Prompt]
    ) -> Prompt:
        """A role's prompt, with the facts of that day that its template does not state."""
        return with_facts(self.pack, self.settings, template, variables, day, added)

    def _common(self, seen: WorkerObservation | PlannerObservation) -> dict[str, Any]:
        return {
            "currency": self.currency,
            "reasoning": self.settings.prompts.reasoning,
            "brackets": brackets_of(seen.schedule),
            "rebate": seen.rebate,
            "news": seen.news,
        }

    def _people(self, seen: WorkerObservation) -> list[dict[str, Any]]:
        """The variables of `Person`, for each row."""
        names = (
            "hours",
            "income",
            "tax",
            "post_tax_income",
            "marginal_rate",
            "average_rate",
            "utility",
            "satisfied",
        )
        columns = {name: getattr(seen, name).tolist() for name in names} | {
            "persona": seen.persona,
            "recent": list(map(_days, seen.recent_hours.tolist(), seen.recent_utility.tolist())),
        }
        common = self._common(seen) | {"announcement": without_chat_tokens(seen.announcement)}
        return [
            common | dict(zip(columns, row, strict=True))
            for row in zip(*columns.values(), strict=True)
        ]

    def people(self, seen: WorkerObservation, notes: Notes) -> dict[int, v.Person]:
        """The variables of `satisfaction.j2`."""
        people = self._people(seen)
        return {row: v.Person(**people[row]) for row in notes}

    def workers(self, seen: WorkerObservation, notes: Notes) -> dict[int, v.Worker]:
        """The variables of `worker.j2`."""
        people = self._people(seen)
        return {
            row: self._worker(seen, row, people[row], row_notes) for row, row_notes in notes.items()
        }

    def voters(self, seen: VoterObservation, notes: Notes) -> dict[int, v.Voter]:
        """The variables of `voter.j2`."""
        people = self._people(seen.workers)
        return {
            row: v.Voter(**people[row], offers=_ballot(seen, row), runoff=seen.round > 0)
            for row in notes
        }

    def _worker(
        self, seen: WorkerObservation, row: int, person: dict[str, Any], notes: str
    ) -> v.Worker:
        brackets = person["brackets"]
        place = sum(bracket.lower <= person["income"] for bracket in brackets) - 1
        first = max(min(place - 1, len(brackets) - 3), 0)
        changed = not math.isnan(seen.previous_hours[row])
        return v.Worker(
            **person,
            bounded=self.settings.economy.utility == "bounded",
            day_of_year=seen.day_of_year,
            exploring=seen.day_of_year < self.settings.workers.explore_days,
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
        facts, economy = bracket_facts(seen), self.settings.economy
        counts = [fact.workers for fact in facts]
        has_bands = any("utility_histogram" in used for used in self.pack.variables_used.values())
        uppers = [*schedule.edges[1:], max(schedule.edges[-1], float(seen.income.max(initial=0)))]
        return self._common(seen) | {
            "year": seen.year,
            "min_rate": seen.limits.min_rate,
            "max_rate": seen.limits.max_rate,
            "max_shift": math.ceil(seen.limits.max_shift),
            "weights": economy.weights if economy.inequality_aversion else "equal",
            "swf": seen.recent[-1].swf,
            "recent_swf": seen.recent_swf,
            "recent": list(seen.recent),
            "best": list(seen.best or seen.recent[-1:]),
            "income_histogram": [
                v.Bar(*bar) for bar in zip(schedule.edges, uppers, counts, strict=True)
            ],
            "utility_histogram": _utility_bands(seen.utility, seen.headcount) if has_bands else [],
            "outlook": who.outlook if who else "",
            "own": v.Person(**self._people(who.own)[0]) if who and who.own else None,
            "history": list(seen.history),
            "bracket_facts": facts,
            "last_change": last_change(seen),
            "totals": seen.totals,
            "employment": employment_facts(seen),
            "every_year_counts": bool(seen.briefing.counted_moves),
            "notes": notes,
            "notes_length": self.pack.options.notes_length,
        }

    def planner(self, seen: PlannerObservation, notes: Notes) -> dict[int, v.Planner]:
        """The variables of `planner.j2` and `analyst.j2`."""
        settings = self.settings.planner
        early = seen.year <= settings.explore_years
        variables = v.Planner(
            **self._policy(seen, notes[0]),
            explore=settings.explore and early,
            exploit=settings.exploit and not early,
            promise=seen.promise,
            explore_years=settings.explore_years,
            announces=seen.announces,
        )
        return {0: variables}

    def candidate(self, seen: PlannerObservation, notes: Notes) -> dict[int, v.Candidate]:
        """The variables of `candidate.j2`."""
        assert seen.politician
        terms = {
            year.year: year for year in seen.best + seen.recent if year.leader == seen.politician.id
        }
        variables = v.Candidate(
            **self._policy(seen, notes[0]),
            incumbent=seen.politician.incumbent,
            terms=[terms[year] for year in sorted(terms)],
            years_in_office=[
                year.year for year in seen.history if year.leader == seen.politician.id
            ],
        )
        return {0: variables}
