"""A scenario's people and their economy: drawn once, then read from the run folder."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from ...agents.personas import template_personas, with_kinds
from ...prompts.pack import Pack
from ...tools.arrays import Floats, Ints, pd
from ...tools.economy import US_INCOME_FLOOR, Economy
from ...tools.io.schedules import Statute, current_law, require_same_currency, starting_schedule
from ...tools.population.calibration import Calibration
from ...tools.population.drawing import Population, draw_population
from ...tools.population.groups import Groups, headcount_of
from ...tools.population.shocks import after_shocks
from ...tools.preferences import Preferences
from ...tools.tax import Schedule
from ...tools.welfare import matched_earners, median
from ..scenario import Scenario
from .assignment import arms_and_representatives

_MAX_ALL_TOLD = 10_000
"""Among more people than this, only those who decide for a group are given a persona."""


def _precision_note(economy: Economy) -> list[str]:
    """A note if a typical income's part in utility is too small to show beside the constant."""
    if economy.preferences.for_comparing() is economy.preferences:
        return []
    typical = median(economy.baseline_income, economy.headcount)
    if typical ** (1 - economy.preferences.eta) > 1e-11:
        return []
    return [
        "At this economy.eta, incomes so large leave few digits of utility in the tables and the "
        "prompts. Give incomes and edges in thousands."
    ]


def _unasked_note(scenario: Scenario) -> list[str]:
    """A note if a person who means to play the planner would have no move that counts."""
    if scenario.planner.kind != "human":
        return []
    if not scenario.has_human:
        return [
            "planner.kind is human, but each election's winner sets the rates, so you will never "
            "be asked. To play, set elections.binding=false or elections.enabled=false."
        ]
    if scenario.days < 2 * scenario.year_length:
        return [
            "The run ends before year 1 does, so no move of yours can count. Give it more days."
        ]
    return []


def _low_income(scenario: Scenario, baseline: Statute) -> float:
    """A low yearly income in the schedule's units, which may be thousands."""
    stated = scenario.economy.income_floor if scenario.economy.preset == "calibrated" else None
    usual = baseline.income_floor or min([US_INCOME_FLOOR, *baseline.edges[1:2]])
    return min(stated or usual, usual)


def _in_currency_of(population: Population, baseline: Statute) -> Statute:
    """Current law, which takes the incomes' currency if it names none."""
    sign = population.currency
    if sign and not baseline.states_currency:
        return baseline.model_copy(update={"currency": sign[:8]})
    # In a table of one's own, a bare dollar sign may be any country's.
    is_local = sign == "$" and baseline.currency.endswith("$") and not population.calibration
    if sign and not is_local:
        advice = f"Give population.source incomes in {baseline.currency}"
        require_same_currency(sign, baseline.currency, "population.source", advice)
    return baseline


@dataclass(frozen=True)
class Society:
    """A scenario with its people: a row a worker, with its skill, persona and representative."""

    scenario: Scenario
    """With the schedule, the weights and their floor filled in.

    So is the population's size, unless the people keep their survey weights.
    """
    people: pd.DataFrame
    baseline: Statute
    calibration: Calibration | None
    notes: list[str]
    drawn_from: float | None = None
    """If these people were just drawn from a weighted table, how many it stands for."""
    account: str = ""
    """For people from a table, which of its columns were used as what."""
    shocks_so_far: int = 0
    """How many of the scenario's shocks have come. `in_year` gives the society after them."""

    @classmethod
    def draw(cls, scenario: Scenario, pack: Pack | None = None) -> Self:
        """Draw the people, and calibrate their economy. With no pack, personas get no text."""
        settings = scenario.population
        baseline = current_law(scenario.tax)
        start = starting_schedule(scenario.tax, baseline)
        seed = scenario.seed if settings.seed is None else settings.seed
        asks_each = "worker" in scenario.prompted_roles and not scenario.workers.groups
        population = draw_population(settings, seed, asks_each, _low_income(scenario, baseline))
        if scenario.tax.strict:
            baseline = _in_currency_of(population, baseline)
        people = with_kinds(population.frame, settings, seed, population.calibration is None)
        notes = population.notes + baseline.notes
        income, hours = people["income"].to_numpy(float), people["hours"].to_numpy(float)
        headcount = headcount_of(people)
        if any(upper < lower for lower, upper in pairwise(baseline.rates)):
            notes.append(
                "tax.baseline has falling rates, so some workers may leave their observed hours "
                "under it."
            )
        economy_settings = scenario.economy
        if economy_settings.income_floor is None and economy_settings.preset == "calibrated":
            floor = baseline.income_floor or (US_INCOME_FLOOR if baseline.currency == "$" else None)
            if floor is None:
                floor = float(f"{median(income, headcount) / 3:.3g}")
                notes.append(
                    "The schedule gives no income_floor, so it is a third of the median income: "
                    f"{floor:g}."
                )
            economy_settings = economy_settings.model_copy(update={"income_floor": floor})
        economy = Economy.calibrate(income, hours, headcount, baseline.schedule, economy_settings)
        kind = pd.factorize(people["persona_kind"])[0]
        kind = np.zeros_like(kind) if settings.personas == "none" else kind
        arm, representative = arms_and_representatives(people, kind, scenario, economy, seed)
        is_told = (representative == np.arange(len(people))) | (len(people) <= _MAX_ALL_TOLD)
        texts = np.array(people["persona"], dtype=object)
        texts[is_told] = template_personas(
            people.iloc[np.flatnonzero(is_told)], settings, pack, baseline.currency
        )
        people = people.assign(
            own_persona=people["persona"] != "",
            persona=pd.Categorical(texts),
            skill=economy.skill,
            psi=economy.preferences.psi,
            phi=economy.preferences.phi,
            representative=representative,
            **arm,
        )
        if isinstance(delta := economy.preferences.delta, np.ndarray):
            people = people.assign(delta=delta)
        if economy.preferences.fixed_cost is not None:
            people = people.assign(fixed_cost=economy.preferences.fixed_cost)
        size = None if "weight" in people and not population.calibration else len(people)
        non_workers = settings.non_workers
        if non_workers is None:
            non_workers = "drop" if (income > 0).all() else "keep"
        resolved = scenario.with_settings_of_mechanisms().model_copy(
            update={
                "population": settings.model_copy(
                    update={"size": size, "non_workers": non_workers}
                ),
                "tax": scenario.tax.model_copy(update={"edges": start.edges, "rates": start.rates}),
                "economy": economy_settings.model_copy(
                    update={"weights": economy.weights, "income_floor": economy.income_floor}
                ),
            }
        )
        return cls(
            resolved,
            people,
            baseline,
            population.calibration,
            notes + _precision_note(economy) + _unasked_note(scenario),
            population.drawn_from,
            population.account,
        )

    def population(self, personas: dict[int, str]) -> pd.DataFrame:
        """The table of that name, given the personas that a model wrote."""
        people = self.people.drop(columns="own_persona")
        if personas:
            written = people.index.to_series().map(personas)
            people["persona"] = written.fillna(people["persona"].astype(str))
        people = people.rename(columns={"income": "baseline_income", "hours": "baseline_hours"})
        words = ["sex", "occupation", "occupation_group", "persona", "persona_kind"]
        people = people.astype(
            {"age": "Int64"} | dict.fromkeys(words, "category" if len(people) > 100_000 else "str")
        )
        first = ["skill", "psi", "age", "sex", "occupation", "persona"]
        return (
            people[first + [name for name in people if name not in first]]
            .rename_axis("worker")
            .reset_index()
        )

    @cached_property
    def economy(self) -> Economy:
        """The economy of all the people."""
        given = self.scenario.economy
        skill, psi, phi, hours = (
            self.people[name].to_numpy(float) for name in ("skill", "psi", "phi", "hours")
        )
        delta = self.people["delta"].to_numpy(float) if "delta" in self.people else given.delta
        preferences = Preferences.of(given, psi, phi, delta)
        if "fixed_cost" in self.people:
            preferences = replace(preferences, fixed_cost=self.people["fixed_cost"].to_numpy(float))
        first = Economy.of(given, skill, preferences, hours, headcount_of(self.people))
        income, shocks = self.people["income"].to_numpy(float), self.scenario.shocks
        law = self.baseline.schedule
        return after_shocks(first, income, law, given, shocks[: self.shocks_so_far])

    @cached_property
    def usual_income(self) -> Floats:
        """Each person's earnings under current law, or for a non-worker what they would be."""
        income = self.people["income"].to_numpy(float)
        return income[matched_earners(income, headcount_of(self.people))]

    @cached_property
    def _later(self) -> dict[int, Self]:
        return {}

    def in_year(self, year: int) -> Self:
        """The same people, in the economy that is in force in this tax year."""
        numbered = enumerate(self.scenario.shocks, 1)
        count = max((n for n, s in numbered if s.year <= year and s.changes_economy), default=0)
        if count == self.shocks_so_far:
            return self
        if count not in self._later:
            self._later[count] = replace(self, shocks_so_far=count)
        return self._later[count]

    def on_day(self, day: int) -> Self:
        """The society in this day's tax year."""
        return self.in_year(day // self.scenario.year_length)

    @cached_property
    def groups(self) -> Groups:
        """Who decides for whom."""
        return Groups.of_people(self.people, self.scenario.economy)

    @cached_property
    def deciders(self) -> Economy:
        """The workers who are asked, one a group."""
        return self.economy.take(self.groups.representative)

    @cached_property
    def deciders_by_arm(self) -> list[Ints]:
        """The rows of `deciders` in each of the scenario's arms. With no arms, one list has all."""
        if not (arms := self.scenario.workers.all_arms):
            return [np.arange(len(self.groups.size))]
        names = self.people["arm"].to_numpy()[self.groups.representative]
        return [np.flatnonzero(names == arm.name) for arm in arms]

    @cached_property
    def start(self) -> Schedule:
        """The schedule of year 0."""
        return starting_schedule(self.scenario.tax, self.baseline)
